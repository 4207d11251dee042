#include "server/clients/sessions/tracking.hpp"

#include <algorithm>
#include <map>
#include <vector>

#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>

#include "protocol/heap.hpp"
#include "protocol/reply.hpp"
#include "server/clients/sessions/session.hpp"

namespace cairn::server {
namespace {

using Ids = absl::flat_hash_set<std::uint64_t>;
using Keys = std::span<const std::string_view>;

struct Listener {
  std::weak_ptr<Session> session;
  TrackingMode mode;
};

// The memory limit of the tracking table, which does not count toward maxmemory.
std::size_t max_bytes(const Settings& settings) {
  constexpr std::size_t kAtLeast = 1 << 20;
  return settings.maxmemory == 0 ? SIZE_MAX : std::max(settings.maxmemory / 8, kAtLeast);
}

// Sends an invalidation to the client or its REDIRECT target. Empty `keys` means all keys.
void send_invalidation(const Listener& listener, Keys keys, DeliveryOptions delivery) {
  const TrackingMode& mode = listener.mode;
  const auto target = (mode.redirect != 0 ? mode.target : listener.session).lock();
  if (!target || target->killed()) {
    const auto client = listener.session.lock();
    if (!client || client->version() != protocol::Version::resp3) return;
    protocol::Reply notice;
    notice.array(2);
    notice.field("tracking-redir-broken", mode.redirect);
    return client->deliver(notice.buffer().view(), delivery);
  }

  protocol::Reply message(target->version());
  if (message.version() == protocol::Version::resp3) {
    message.array(2);
    message.bulk("invalidate");
  } else if (mode.redirect != 0 && target->subscriptions.any()) {
    message.array(3);
    message.field("message", "__redis__:invalidate");
  } else {
    return;
  }
  keys.empty() ? message.null() : message.bulks(keys);
  target->deliver(message.buffer().view(), delivery);
}

}  // namespace

struct Tracking::Index {
  // The ids of the clients that have read each key. An id is not removed when its client turns
  // tracking off, but later, as when the key changes.
  absl::flat_hash_map<std::string, Ids> readers;
  absl::flat_hash_map<std::uint64_t, Listener> listeners;
  std::map<std::string, Ids, std::less<>> prefixes;
  std::size_t items = 0;
  std::size_t name_bytes = 0;
  heap::Overhead memory;  // what `readers` has allocated

  // About what forgetting every key would free, which leaves out the table's vacant slots.
  std::size_t entry_bytes() const {
    constexpr std::size_t kItemBytes = 64;
    return (readers.size() * sizeof(decltype(readers)::value_type)) + (items * kItemBytes) +
           name_bytes;
  }

  const Listener* find(std::uint64_t id, std::uint64_t writer) const {
    const auto found = listeners.find(id);
    if (found == listeners.end() || (id == writer && found->second.mode.no_loop)) return nullptr;
    return &found->second;
  }

  void forget(decltype(readers)::iterator entry, std::uint64_t writer, DeliveryOptions delivery) {
    const std::string_view key = entry->first;
    for (const std::uint64_t id : entry->second) {
      const Listener* listener = find(id, writer);
      if (listener == nullptr || listener->mode.reads == TrackingMode::Reads::broadcast) continue;
      send_invalidation(*listener, {&key, 1}, delivery);
    }
    items -= entry->second.size();
    name_bytes -= key.size();
    const heap::Metering metering(memory);
    readers.erase(entry);
  }

  // Whether `keys` more would leave the table `margin` 256ths below its limits.
  bool has_room(std::size_t keys, const Settings& settings, std::size_t margin = 0) const {
    const auto within = [&](std::size_t limit) { return limit - (margin * (limit / 256)); };
    const std::size_t most = settings.tracking_table_max_keys;
    return (most == 0 || readers.size() + keys <= within(most)) &&
           entry_bytes() < within(max_bytes(settings));
  }

  // Forgets several keys at a time: begin() is slow on a hash table that is emptied from the front.
  void make_room(std::size_t keys, const Settings& settings) {
    for (auto next = readers.begin(); !has_room(keys, settings, 1);)
      forget(next++, 0, {settings.output_limits.pubsub.hard});
  }

  // For BCAST clients: sends one message for each prefix that a changed key matches.
  void broadcast(std::span<const std::string> changed, std::uint64_t writer,
                 DeliveryOptions delivery) const {
    const std::set<std::string_view> keys(changed.begin(), changed.end());
    for (const auto& [prefix, ids] : prefixes) {
      std::vector<std::string_view> matches;
      for (auto key = keys.lower_bound(prefix); key != keys.end() && key->starts_with(prefix);
           ++key) {
        matches.push_back(*key);
      }
      if (matches.empty()) continue;
      for (const std::uint64_t id : ids) {
        if (const Listener* listener = find(id, writer))
          send_invalidation(*listener, matches, delivery);
      }
    }
  }
};

Tracking::Tracking() : index_(std::make_unique<Index>()) {}
Tracking::~Tracking() = default;

void Tracking::start(Session& client, const TrackingMode& mode) {
  const std::lock_guard lock(mutex_);
  index_->listeners[client.id] = {client.weak_from_this(), mode};
  for (const std::string& prefix : mode.prefixes) index_->prefixes[prefix].insert(client.id);
  in_use = true;
}

void Tracking::stop(const Session& client) {
  const std::lock_guard lock(mutex_);
  const auto node = index_->listeners.extract(client.id);
  for (const std::string& prefix : node.mapped().mode.prefixes) {
    Ids& ids = index_->prefixes[prefix];
    ids.erase(client.id);
    if (ids.empty()) index_->prefixes.erase(prefix);
  }
  if (!index_->listeners.empty()) return;
  index_ = std::make_unique<Index>();
  in_use = false;
}

void Tracking::remember(const Session& client, std::string_view key, const Settings& settings) {
  const std::lock_guard lock(mutex_);
  Index& index = *index_;
  const std::string name(key);
  if (!index.has_room(1, settings) && !index.readers.contains(name)) index.make_room(1, settings);
  const heap::Metering metering(index.memory);
  const auto [entry, is_new] = index.readers.try_emplace(name);
  if (is_new) index.name_bytes += name.size();
  Ids& ids = entry->second;
  // Drop the ids of clients that no longer track, or they would pile up on a key that never
  // changes.
  if (ids.size() > 2 * index.listeners.size()) {
    index.items -=
        absl::erase_if(ids, [&](std::uint64_t id) { return !index.listeners.contains(id); });
  }
  index.items += ids.insert(client.id).second ? 1 : 0;
}

void Tracking::fit(const Settings& settings) {
  const std::lock_guard lock(mutex_);
  if (!index_->has_room(0, settings)) index_->make_room(0, settings);
}

void Tracking::invalidate(std::span<const std::string> keys, std::uint64_t writer,
                          DeliveryOptions delivery) {
  const std::lock_guard lock(mutex_);
  for (const std::string& key : keys) {
    const auto entry = index_->readers.find(key);
    if (entry != index_->readers.end()) index_->forget(entry, writer, delivery);
  }
  if (!index_->prefixes.empty()) index_->broadcast(keys, writer, delivery);
}

void Tracking::invalidate_all(DeliveryOptions delivery) {
  const std::lock_guard lock(mutex_);
  for (const auto& [id, listener] : index_->listeners) send_invalidation(listener, {}, delivery);
  const heap::Metering metering(index_->memory);
  index_->readers.clear();
  index_->items = index_->name_bytes = 0;
}

Tracking::Census Tracking::census() const {
  const std::lock_guard lock(mutex_);
  return {index_->listeners.size(), index_->readers.size(), index_->items, index_->prefixes.size()};
}

void Tracker::start(Tracking& registry, Session& client, TrackingMode chosen) {
  registry_ = &registry;
  redirect_ = static_cast<std::int64_t>(chosen.redirect);
  is_broadcast_ = chosen.reads == TrackingMode::Reads::broadcast;
  registry.start(client, mode.emplace(std::move(chosen)));
}

void Tracker::stop(const Session& client) {
  if (mode) registry_->stop(client);
  mode.reset();
  opted = false;
  redirect_ = -1;
  is_broadcast_ = false;
}

bool Tracker::tracks_reads() const {
  using enum TrackingMode::Reads;
  return mode && (mode->reads == all || mode->reads == (opted ? opt_in : opt_out));
}

}  // namespace cairn::server
