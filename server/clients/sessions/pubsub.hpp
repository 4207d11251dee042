#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <mutex>
#include <set>
#include <string>
#include <string_view>
#include <vector>

#include <absl/functional/function_ref.h>

#include "protocol/heap.hpp"
#include "storage/relaxed.hpp"

namespace cairn::server {

class Session;

// The three separate name spaces that a client can subscribe in.
enum class Topic : std::uint8_t { channel, pattern, shard_channel };

// How Session::deliver() is to treat a pushed message.
struct DeliveryOptions {
  std::size_t output_limit = 0;    // a subscriber with more bytes waiting is closed; 0 for none
  std::uint64_t log_position = 0;  // of the write that the message reveals; 0 for none
};

// The registry of all subscriptions. Messages are published one at a time, so all subscribers get
// them in the same order, and none gets one after it has unsubscribed. Any thread may call it.
class PubSub {
 public:
  PubSub();
  PubSub(const PubSub&) = delete;
  PubSub& operator=(const PubSub&) = delete;
  ~PubSub();

  // `topic` is a channel or a shard channel.
  void publish(Topic topic, std::string_view channel, std::string_view message,
               DeliveryOptions delivery);
  // How many copies publish() would deliver.
  std::size_t audience(Topic topic, std::string_view channel) const;
  bool empty() const { return subscriptions_ == 0; }

  // Has the subscribers of the chosen shard channels leave them: see Session::evict_from().
  void close_shard_channels(absl::FunctionRef<bool(std::string_view)> is_chosen);

  std::size_t subscribers(Topic topic, std::string_view name) const;
  std::vector<std::string> names(Topic topic) const;
  std::size_t name_count(Topic topic) const;
  void for_each_subscription(
      absl::FunctionRef<void(const Session&, Topic, std::string_view)> visit) const;

 private:
  friend class Subscriptions;
  struct Index;

  void add(Topic topic, std::string_view name, Session& session);
  void remove(Topic topic, std::string_view name, Session& session);

  mutable std::mutex mutex_;
  std::unique_ptr<Index> index_;
  std::atomic<std::size_t> subscriptions_ = 0;
};

// One client's subscriptions, kept in step with PubSub. Belongs to the session's thread, but any
// thread may call count() and any().
class Subscriptions {
 public:
  using Names = std::set<std::string, std::less<>>;

  Subscriptions(Session& session, heap::Overhead& account) : session_(session), charge_(&account) {}
  Subscriptions(const Subscriptions&) = delete;
  Subscriptions& operator=(const Subscriptions&) = delete;
  ~Subscriptions() { clear(); }

  void add(PubSub& pubsub, Topic topic, std::string_view name);
  void remove(Topic topic, std::string_view name);
  void clear();

  const Names& names(Topic topic) const { return names_[static_cast<std::size_t>(topic)]; }
  std::size_t count(Topic topic) const { return counts_[static_cast<std::size_t>(topic)]; }
  bool any() const { return total_ > 0; }

 private:
  void recount(Topic topic);

  Session& session_;
  heap::Charge charge_;
  PubSub* pubsub_ = nullptr;
  std::array<Names, 3> names_;
  std::array<storage::Relaxed<std::size_t>, 3> counts_;
  storage::Relaxed<std::size_t> total_;
};

}  // namespace cairn::server
