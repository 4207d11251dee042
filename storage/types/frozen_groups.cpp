#include "storage/types/frozen_groups.hpp"

namespace cairn::storage {
namespace {

template <class Key>
Key key_of(const Key& element) {
  return element;
}

template <class T>
StreamId key_of(const std::pair<const StreamId, T>& element) {
  return element.first;
}

// The least key after `previous` in either of two ordered containers. `live` may be null.
template <class Live, class Noted, class Key>
std::optional<Key> next_in(const Live* live, const Noted& noted, std::optional<Key> previous) {
  std::optional<Key> next;
  const auto consider = [&](const auto& keys) {
    const auto found = previous ? keys.upper_bound(*previous) : keys.begin();
    if (found != keys.end() && (!next || key_of(*found) < *next)) next = key_of(*found);
  };
  if (live != nullptr) consider(*live);
  consider(noted);
  return next;
}

}  // namespace

FrozenGroups::FrozenGroups(const Stream& stream) : stream_(stream) {
  for (const auto& [name, live] : stream.groups()) {
    Group& group = groups_[name];
    group.position = live.position;
    group.pending = live.pending.size();
    group.released = live.released;
    if (!live.pending.empty()) group.last_pending = live.pending.rbegin()->first;
    for (const auto& [consumer_name, consumer] : live.consumers)
      group.consumers[consumer_name] = {consumer.seen, consumer.active, consumer.pending.size()};
    group.live = &live;
    by_address_[&live] = &group;
  }
  stream_.frozen_groups_.set(this);
}

FrozenGroups::~FrozenGroups() {
  stream_.frozen_groups_.set(nullptr);
}

void FrozenGroups::for_each_pending(const Group& group,
                                    absl::FunctionRef<void(StreamId, Delivery)> visit,
                                    Pause pause) const {
  for (std::optional<StreamId> id;; pause()) {
    check();
    id = next_in(group.live != nullptr ? &group.live->pending : nullptr, group.changed, id);
    if (!id || *id > group.last_pending) return;
    if (const auto noted = group.changed.find(*id); noted != group.changed.end()) {
      if (const auto& delivery = noted->second) visit(*id, *delivery);
    } else if (group.live != nullptr) {
      const Stream::Delivery& delivery = group.live->pending.at(*id);
      visit(*id, {delivery.shown_time(), delivery.count});
    }
  }
}

void FrozenGroups::for_each_pending(const Group& group, std::string_view consumer,
                                    absl::FunctionRef<void(StreamId)> visit, Pause pause) const {
  const auto& changed = group.consumers.find(consumer)->second.changed;
  for (std::optional<StreamId> id;; pause()) {
    check();
    const Stream::Consumer* live = group.live != nullptr ? group.live->consumer(consumer) : nullptr;
    id = next_in(live != nullptr ? &live->pending : nullptr, changed, id);
    if (!id || *id > group.last_pending) return;
    if (changed.contains(*id) || !group.changed.contains(*id)) visit(*id);
  }
}

void FrozenGroups::for_each_released(const Group& group, absl::FunctionRef<void(StreamId)> visit,
                                     Pause pause) const {
  for (std::optional<Stream::ByAge::key_type> turn;; pause()) {
    check();
    turn = next_in(group.live != nullptr ? &group.live->by_age : nullptr, group.changed_released,
                   turn);
    if (!turn || turn->first >= Instant()) return;
    const StreamId id = turn->second;
    const bool is_unchanged = id <= group.last_pending && !group.changed.contains(id);
    if (is_unchanged || group.changed_released.contains(*turn)) visit(id);
  }
}

void FrozenGroups::before_change(const Stream::Group& group, StreamId id) noexcept {
  const auto found = by_address_.find(&group);
  if (found == by_address_.end() || id > found->second->last_pending) return;
  Group& old = *found->second;
  note([&] {
    const auto [noted, is_first] = old.changed.try_emplace(id);
    const auto pending = group.pending.find(id);
    if (!is_first || pending == group.pending.end()) return;
    const Stream::Delivery& delivery = pending->second;
    noted->second = {delivery.shown_time(), delivery.count};
    if (delivery.is_released()) {
      old.changed_released.emplace(delivery.time, id);
    } else {
      old.consumers.find(delivery.consumer->name)->second.changed.insert(id);
    }
  });
}

void FrozenGroups::before_removal(const Stream::Group& group) noexcept {
  if (!by_address_.contains(&group)) return;
  for (const auto& [id, unused] : group.pending) before_change(group, id);
  by_address_.extract(&group).mapped()->live = nullptr;
}

}  // namespace cairn::storage
