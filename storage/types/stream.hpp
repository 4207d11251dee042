#pragma once

#include <algorithm>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include <absl/container/btree_map.h>
#include <absl/container/btree_set.h>

#include "storage/encodings/stream_log.hpp"
#include "storage/key.hpp"
#include "storage/types/stream_producers.hpp"
#include "storage/value.hpp"

namespace cairn::storage {

extern const TypeInfo kStreamType;

class FrozenGroups;

// A log of entries, the groups of consumers that read it, and what it remembers of its producers.
// It may be empty. It is extended while it has released entries, or StreamProducers is in use.
class Stream final : public Value {
 public:
  static constexpr Type kType = &kStreamType;

  template <class T>
  using ByName = std::map<std::string, T, std::less<>>;

  // What outlasts the entries.
  struct History {
    StreamId last_id;
    StreamId max_deleted_id;
    std::uint64_t entries_added = 0;
  };

  struct Consumer {
    std::string_view name;          // its key in the group
    Instant seen;                   // when it last tried to read or claim
    std::optional<Instant> active;  // when it last got an entry to acknowledge
    absl::btree_set<StreamId> pending;
  };

  // An entry that was delivered and is not yet acknowledged.
  //
  // XNACK *releases* such an entry: it then has no consumer, and anyone may claim it at once. Its
  // time is before 1970, and tells only its turn among the released: see Group::next_release().
  struct Delivery {
    const Consumer* consumer = nullptr;
    Instant time;
    std::int64_t count = 1;

    bool is_released() const { return consumer == nullptr; }
    // These three are as commands show them.
    std::string_view owner() const { return is_released() ? std::string_view("") : consumer->name; }
    Instant shown_time() const { return std::max(time, Instant()); }
    std::chrono::milliseconds idle(Instant now) const { return std::max(now, time) - shown_time(); }

    bool has_waited(std::chrono::milliseconds least, Instant now) const {
      return is_released() || idle(now) >= least;
    }
    std::int64_t next_count() const { return count + (count < INT64_MAX ? 1 : 0); }
  };

  // Pending entries by their deliveries' times: the released, and then the longest idle first.
  using ByAge = absl::btree_set<std::pair<Instant, StreamId>>;

  // How far a group has read.
  struct Position {
    StreamId last_id;
    std::optional<std::int64_t> entries_read;  // which deletions can make unknowable

    bool operator==(const Position&) const = default;
  };

  struct Group {
    Position position;
    absl::btree_map<StreamId, Delivery> pending;
    ByAge by_age;
    std::size_t released = 0;
    ByName<Consumer> consumers;

    const Consumer* consumer(std::string_view name) const;
    // The time to give a delivery that is being released, which puts it after the others.
    Instant next_release() const;
  };

  // The groups and consumers that these take must be this stream's.
  class Editor {
   public:
    Editor(Stream& stream, Editing editing) : stream_(stream), editing_(editing) {}

    const Stream& stream() const { return stream_; }

    void append(StreamId id, protocol::Words words);
    bool erase(StreamId id);
    std::size_t trim(const StreamTrim& rule) { return stream_.log_.trim(rule, editing_.undo); }
    std::size_t trim_selectively(const StreamTrim& rule, StreamId last,
                                 absl::FunctionRef<bool(StreamId)> may_go) {
      return stream_.log_.trim_selectively(rule, last, may_go, editing_.undo);
    }
    void set_history(History history) { assign(stream_.history_, history); }

    // The name must be free.
    void add_group(std::string_view name, Position position);
    void remove_group(std::string_view name);
    void move(const Group& group, Position position);

    // Adds the consumer if it is new.
    const Consumer& see_consumer(const Group& group, std::string_view name, Instant now);
    void set_active(const Consumer& consumer, std::optional<Instant> time) {
      assign(consumer.active, time);
    }
    void remove_consumer(const Group& group, const Consumer& consumer);
    // With no delivery, the entry is no longer pending.
    void set_pending(const Group& group, StreamId id, std::optional<Delivery> delivery);

    // See StreamProducers for these.
    void remember(StreamProducers::Message message, StreamId id);
    void set_producer_limits(StreamProducers::Limits limits);
    void set_producer_counters(StreamProducers::Counters counters) {
      stream_.producers_.set_counters(counters, editing_.undo);
    }
    void forget_expired(Instant now, std::size_t limit) {
      stream_.remove_expired(now, limit, editing_);
    }

   private:
    template <class T>
    void assign(const T& variable, T value) {
      T& target = const_cast<T&>(variable);
      if (editing_.undo != nullptr) editing_.undo->push([&target, old = target] { target = old; });
      target = value;
    }
    template <class T>
    typename ByName<T>::value_type& add(const ByName<T>& map, std::string_view name);
    template <class T>
    void remove(const ByName<T>& map, std::string_view name);

    Stream& stream_;
    Editing editing_;
  };

  Stream() = default;
  Stream(const Stream& other);
  Stream(Stream&& other) noexcept = default;
  Stream& operator=(const Stream&) = delete;
  ~Stream() override = default;

  const StreamLog& log() const { return log_; }
  const History& history() const { return history_; }
  const ByName<Group>& groups() const { return groups_; }
  const Group* group(std::string_view name) const;
  const StreamProducers& producers() const { return producers_; }
  // Whether some group has yet to read or to acknowledge the entry.
  bool is_awaited(StreamId id) const;
  // 0-0 if it is empty.
  StreamId first_id() const;

  // How many entries were ever added up to this ID. That is known only at the two ends.
  std::optional<std::int64_t> entries_up_to(StreamId id) const;
  // Where a group is once it has read the entry `id`, which is its next.
  Position advanced(const Position& from, StreamId id) const;
  // How many entries a group has yet to read, if that can be known.
  std::optional<std::int64_t> lag(const Position& position) const;

  Type type() const override { return kType; }
  std::string_view encoding() const override { return "stream"; }
  std::unique_ptr<Value> clone() const override { return std::make_unique<Stream>(*this); }
  bool vacant() const override { return false; }
  std::size_t allocations() const override;
  std::size_t bytes() const override;
  void prefetch() const override { log_.prefetch(); }
  std::uint64_t move_parts(Mover& mover, std::uint64_t cursor) override {
    return log_.move_parts(mover, cursor);
  }
  std::unique_ptr<Value> move_whole(Mover& mover) override { return mover.successor_of(*this); }
  bool is_extended() const override;
  Deadline next_deadline(Instant from) const override { return producers_.next_deadline(from); }
  std::vector<std::string> remove_expired(Instant now, std::size_t limit,
                                          Editing editing) override {
    return producers_.remove_expired(now, limit, editing.undo);
  }

 private:
  friend class FrozenGroups;

  bool has_gaps_from(StreamId id) const;
  std::optional<Delivery> exchange_pending(Group& group, StreamId id, std::optional<Delivery> next);

  // Estimates, for bytes()
  static constexpr std::size_t kBytesPerName = 160;
  static constexpr std::size_t kBytesPerDelivery = 110;

  StreamLog log_;
  History history_;
  ByName<Group> groups_;
  std::size_t group_bytes_ = 0;
  StreamProducers producers_;
  FrozenLink<FrozenGroups> frozen_groups_;
};

}  // namespace cairn::storage
