#include "storage/types/stream.hpp"

#include <algorithm>
#include <iterator>
#include <utility>

#include "storage/types/frozen_groups.hpp"

namespace cairn::storage {
namespace {

template <class T>
const T* find_in(const Stream::ByName<T>& map, std::string_view name) {
  const auto found = map.find(name);
  return found != map.end() ? &found->second : nullptr;
}

// Counters come from XSETID and ENTRIESREAD, so any value is possible.
std::int64_t wrapping_sum(std::uint64_t a, std::uint64_t b) {
  return static_cast<std::int64_t>(a + b);
}

}  // namespace

const Stream::Consumer* Stream::Group::consumer(std::string_view name) const {
  return find_in(consumers, name);
}

Instant Stream::Group::next_release() const {
  if (released == 0) return Instant::min();
  return std::prev(by_age.lower_bound({Instant(), {}}))->first + std::chrono::milliseconds(1);
}

Stream::Stream(const Stream& other)
    : Value(other),
      log_(other.log_),
      history_(other.history_),
      groups_(other.groups_),
      group_bytes_(other.group_bytes_),
      producers_(other.producers_) {
  for (auto& [unused, group] : groups_) {
    for (auto& [name, consumer] : group.consumers) {
      consumer.name = name;
      for (const StreamId id : consumer.pending) group.pending.at(id).consumer = &consumer;
    }
  }
}

const Stream::Group* Stream::group(std::string_view name) const {
  return find_in(groups_, name);
}

bool Stream::is_awaited(StreamId id) const {
  return std::ranges::any_of(groups_, [&](const auto& each) {
    return each.second.position.last_id < id || each.second.pending.contains(id);
  });
}

bool Stream::is_extended() const {
  return producers_.is_in_use() ||
         std::ranges::any_of(groups_, [](const auto& each) { return each.second.released > 0; });
}

StreamId Stream::first_id() const {
  const auto first = log_.front();
  return first ? first->id : StreamId{};
}

std::size_t Stream::allocations() const {
  return log_.nodes() + ((group_bytes_ + producers_.bytes()) / kBytesPerName);
}

std::size_t Stream::bytes() const {
  return sizeof(Stream) + log_.bytes() + group_bytes_ + producers_.bytes();
}

// Whether an entry at or after `id` may have been deleted from among the others.
bool Stream::has_gaps_from(StreamId id) const {
  const StreamId gap = history_.max_deleted_id;
  return log_.size() > 0 && gap != StreamId{} && id <= gap;
}

std::optional<std::int64_t> Stream::entries_up_to(StreamId id) const {
  const std::uint64_t added = history_.entries_added;
  if (added == 0) return 0;
  if (id > history_.last_id) return std::nullopt;
  if (log_.size() == 0) return added;
  if (id != StreamId{} && id < history_.max_deleted_id) return std::nullopt;
  if (id == history_.last_id) return added;
  const StreamId first = first_id();
  if (id > first || history_.max_deleted_id >= first) return std::nullopt;
  return wrapping_sum(added - log_.size(), id == first ? 1 : 0);
}

Stream::Position Stream::advanced(const Position& from, StreamId id) const {
  // Counting on is right only if no entry has been removed since the last that the group read.
  if (from.entries_read && !has_gaps_from(from.last_id) && from.last_id >= first_id())
    return {id, wrapping_sum(*from.entries_read, 1)};
  return {id, history_.entries_added > 0 ? entries_up_to(id) : from.entries_read};
}

std::optional<std::int64_t> Stream::lag(const Position& position) const {
  if (history_.entries_added == 0 || log_.size() == 0) return 0;
  if (std::max(position.last_id, history_.max_deleted_id) < first_id()) return log_.size();
  const bool counted = position.entries_read && !has_gaps_from(position.last_id);
  const auto read = counted ? position.entries_read : entries_up_to(position.last_id);
  if (!read) return std::nullopt;
  return wrapping_sum(history_.entries_added, -static_cast<std::uint64_t>(*read));
}

std::optional<Stream::Delivery> Stream::exchange_pending(Group& group, StreamId id,
                                                         std::optional<Delivery> next) {
  const auto ids_of = [](const Delivery& delivery) -> auto& {
    return const_cast<Consumer*>(delivery.consumer)->pending;
  };
  if (frozen_groups_) frozen_groups_->before_change(group, id);
  std::optional<Delivery> old;
  if (const auto found = group.pending.find(id); found != group.pending.end()) {
    old = found->second;
    if (old->is_released()) {
      --group.released;
    } else {
      ids_of(*old).erase(id);
    }
    group.by_age.erase({old->time, id});
    group.pending.erase(found);
    group_bytes_ -= kBytesPerDelivery;
  }
  if (next) {
    group.pending.emplace(id, *next);
    group.by_age.insert(group.by_age.end(), {next->time, id});
    if (next->is_released()) {
      ++group.released;
      set_may_be_extended(true);
    } else {
      ids_of(*next).insert(id);
    }
    group_bytes_ += kBytesPerDelivery;
  }
  return old;
}

void Stream::Editor::append(StreamId id, protocol::Words words) {
  stream_.log_.append(id, words, editing_);
  set_history({id, stream_.history_.max_deleted_id, stream_.history_.entries_added + 1});
}

bool Stream::Editor::erase(StreamId id) {
  if (!stream_.log_.erase(id, editing_.undo)) return false;
  assign(stream_.history_.max_deleted_id, std::max(stream_.history_.max_deleted_id, id));
  return true;
}

template <class T>
typename Stream::ByName<T>::value_type& Stream::Editor::add(const ByName<T>& map,
                                                            std::string_view name) {
  auto& target = const_cast<ByName<T>&>(map);
  auto& added = *target.try_emplace(std::string(name)).first;
  assign(stream_.group_bytes_, stream_.group_bytes_ + kBytesPerName + name.size());
  if (editing_.undo != nullptr) {
    editing_.undo->push([&target, &added] { target.erase(target.find(added.first)); });
  }
  return added;
}

// The undo step keeps the node itself, since earlier steps know its address.
template <class T>
void Stream::Editor::remove(const ByName<T>& map, std::string_view name) {
  auto& target = const_cast<ByName<T>&>(map);
  assign(stream_.group_bytes_, stream_.group_bytes_ - kBytesPerName - name.size());
  auto node = target.extract(target.find(name));
  if (editing_.undo == nullptr) return;
  editing_.undo->push(
      [&target, node = std::move(node)]() mutable { target.insert(std::move(node)); });
}

void Stream::Editor::add_group(std::string_view name, Position position) {
  add(stream_.groups_, name).second.position = position;
}

void Stream::Editor::remove_group(std::string_view name) {
  const Group& group = *stream_.group(name);
  if (stream_.frozen_groups_) stream_.frozen_groups_->before_removal(group);
  std::size_t bytes = group.pending.size() * kBytesPerDelivery;
  for (const auto& [consumer, unused] : group.consumers) bytes += kBytesPerName + consumer.size();
  assign(stream_.group_bytes_, stream_.group_bytes_ - bytes);
  remove(stream_.groups_, name);
}

void Stream::Editor::move(const Group& group, Position position) {
  assign(group.position, position);
}

const Stream::Consumer& Stream::Editor::see_consumer(const Group& group, std::string_view name,
                                                     Instant now) {
  if (const Consumer* known = group.consumer(name)) {
    assign(known->seen, now);
    return *known;
  }
  auto& [stored_name, consumer] = add(group.consumers, name);
  consumer.name = stored_name;
  consumer.seen = now;
  return consumer;
}

void Stream::Editor::remove_consumer(const Group& group, const Consumer& consumer) {
  while (!consumer.pending.empty()) set_pending(group, *consumer.pending.rbegin(), std::nullopt);
  remove(group.consumers, consumer.name);
}

void Stream::Editor::set_pending(const Group& group, StreamId id,
                                 std::optional<Delivery> delivery) {
  auto& target = const_cast<Group&>(group);
  const auto old = stream_.exchange_pending(target, id, delivery);
  if (editing_.undo == nullptr) return;
  editing_.undo->push(
      [&stream = stream_, &target, id, old] { stream.exchange_pending(target, id, old); });
}

void Stream::Editor::remember(StreamProducers::Message message, StreamId id) {
  stream_.set_may_be_extended(true);
  stream_.producers_.add(message, id, editing_);
}

void Stream::Editor::set_producer_limits(StreamProducers::Limits limits) {
  stream_.set_may_be_extended(true);
  stream_.producers_.set_limits(limits, editing_.undo);
}

}  // namespace cairn::storage
