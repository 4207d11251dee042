#include "server/clients/sessions/pubsub.hpp"

#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>

#include "protocol/reply.hpp"
#include "server/clients/sessions/session.hpp"
#include "storage/glob.hpp"

namespace cairn::server {

struct PubSub::Index {
  using Sessions = absl::flat_hash_set<Session*>;
  using Names = absl::flat_hash_map<std::string, Sessions>;

  Names& operator[](Topic topic) { return topics[static_cast<std::size_t>(topic)]; }

  const Sessions* find(Topic topic, std::string_view name) {
    const auto found = (*this)[topic].find(absl::string_view(name.data(), name.size()));
    return found != (*this)[topic].end() ? &found->second : nullptr;
  }

  // Calls `visit` for the subscribers of `channel`, and then for those of each matching pattern.
  template <class Visit>
  void for_each_group(Topic topic, std::string_view channel, const Visit& visit) {
    if (const Sessions* direct = find(topic, channel)) visit(*direct, nullptr);
    if (topic == Topic::shard_channel) return;
    for (const auto& [pattern, sessions] : (*this)[Topic::pattern]) {
      if (storage::glob_matches(pattern, channel)) visit(sessions, &pattern);
    }
  }

  std::array<Names, 3> topics;
};

PubSub::PubSub() : index_(std::make_unique<Index>()) {}
PubSub::~PubSub() = default;

void PubSub::publish(Topic topic, std::string_view channel, std::string_view message,
                     DeliveryOptions delivery) {
  const auto deliver = [&](const Index::Sessions& sessions, const std::string* pattern) {
    protocol::Reply push;
    if (pattern != nullptr) {
      push.bulks(std::array<std::string_view, 4>{"pmessage", *pattern, channel, message});
    } else {
      const std::string_view kind = topic == Topic::channel ? "message" : "smessage";
      push.bulks(std::array{kind, channel, message});
    }
    for (Session* session : sessions) session->deliver(push.buffer().view(), delivery);
  };
  const std::lock_guard lock(mutex_);
  index_->for_each_group(topic, channel, deliver);
}

std::size_t PubSub::audience(Topic topic, std::string_view channel) const {
  if (empty()) return 0;
  std::size_t count = 0;
  const std::lock_guard lock(mutex_);
  index_->for_each_group(topic, channel, [&](const Index::Sessions& sessions, const std::string*) {
    count += sessions.size();
  });
  return count;
}

void PubSub::close_shard_channels(absl::FunctionRef<bool(std::string_view)> is_chosen) {
  const std::lock_guard lock(mutex_);
  for (const auto& [name, sessions] : (*index_)[Topic::shard_channel]) {
    if (!is_chosen(name)) continue;
    for (Session* session : sessions) session->evict_from(name);
  }
}

std::size_t PubSub::subscribers(Topic topic, std::string_view name) const {
  const std::lock_guard lock(mutex_);
  const Index::Sessions* sessions = index_->find(topic, name);
  return sessions != nullptr ? sessions->size() : 0;
}

std::vector<std::string> PubSub::names(Topic topic) const {
  const std::lock_guard lock(mutex_);
  std::vector<std::string> all;
  for (const auto& [name, sessions] : (*index_)[topic]) all.push_back(name);
  return all;
}

std::size_t PubSub::name_count(Topic topic) const {
  const std::lock_guard lock(mutex_);
  return (*index_)[topic].size();
}

void PubSub::for_each_subscription(
    absl::FunctionRef<void(const Session&, Topic, std::string_view)> visit) const {
  const std::lock_guard lock(mutex_);
  for (const Topic topic : {Topic::channel, Topic::pattern, Topic::shard_channel}) {
    for (const auto& [name, sessions] : (*index_)[topic]) {
      for (const Session* session : sessions) visit(*session, topic, name);
    }
  }
}

void PubSub::add(Topic topic, std::string_view name, Session& session) {
  const std::lock_guard lock(mutex_);
  (*index_)[topic][std::string(name)].insert(&session);
  ++subscriptions_;
}

void PubSub::remove(Topic topic, std::string_view name, Session& session) {
  const std::lock_guard lock(mutex_);
  const auto entry = (*index_)[topic].find(std::string(name));
  entry->second.erase(&session);
  if (entry->second.empty()) (*index_)[topic].erase(entry);
  --subscriptions_;
}

void Subscriptions::add(PubSub& pubsub, Topic topic, std::string_view name) {
  const heap::Tally tally;
  if (!names_[static_cast<std::size_t>(topic)].emplace(name).second) return;
  pubsub_ = &pubsub;
  pubsub.add(topic, name, session_);
  charge_.add(tally);
  recount(topic);
}

void Subscriptions::remove(Topic topic, std::string_view name) {
  Names& mine = names_[static_cast<std::size_t>(topic)];
  const auto found = mine.find(name);
  if (found == mine.end()) return;
  pubsub_->remove(topic, name, session_);
  mine.erase(found);
  // Uncharge an equal share, since the memory freed here may have been charged to another client.
  charge_.set(charge_.bytes() - (charge_.bytes() / total_));
  recount(topic);
}

void Subscriptions::clear() {
  for (const Topic topic : {Topic::channel, Topic::pattern, Topic::shard_channel}) {
    while (!names(topic).empty()) remove(topic, *names(topic).begin());
  }
}

void Subscriptions::recount(Topic topic) {
  counts_[static_cast<std::size_t>(topic)] = names(topic).size();
  total_ = counts_[0] + counts_[1] + counts_[2];
}

}  // namespace cairn::server
