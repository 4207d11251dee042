#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include <absl/container/btree_map.h>
#include <absl/container/btree_set.h>
#include <absl/functional/function_ref.h>

#include "protocol/words.hpp"
#include "storage/encodings/frozen.hpp"
#include "storage/encodings/stream_log.hpp"

namespace cairn::storage {

// A stream's idempotency records: for each producer, which entry each of its latest messages
// became. With them, XADD recognizes a message that is sent again.
//
//   const Message sale{"till-4", "sale-17"};
//   if (!producers.find(sale, now)) producers.add(sale, id, editing);
//
// A record expires a fixed time after the time in its entry's ID. That is the same on every server,
// so each removes its own records, and no effect tells of it. Callers lock.
class StreamProducers {
 public:
  struct Limits {
    static constexpr std::int64_t kMaxSeconds = 86'400;
    static constexpr std::int64_t kMaxRecords = 10'000;

    // The directives stream-idmp-duration and stream-idmp-maxsize.
    static Limits of_server(const EncodingLimits& limits) {
      return {limits.stream_idmp_duration, limits.stream_idmp_maxsize};
    }
    bool operator==(const Limits&) const = default;

    std::size_t seconds = 0;
    std::size_t records = 0;  // of each producer
  };
  struct Counters {
    std::uint64_t added = 0;
    std::uint64_t duplicates = 0;
  };
  struct Census {
    std::size_t producers = 0;
    std::size_t records = 0;
  };
  // The names that a producer gives itself and one of its messages: Redis's pid and iid.
  struct Message {
    std::string_view producer;
    std::string_view name;
  };
  struct Record {
    std::string name;
    StreamId id;
  };
  // One producer's records, by numbers that grow in the order of their arrival.
  using Records = absl::btree_map<std::uint64_t, Record>;
  class Past;

  // IDMPAUTO's name for a message with these fields and values, whatever the order of the fields.
  static std::string name_for(protocol::Words fields);

  // A stream follows the server's directives until XCFGSET gives it limits of its own. Its records
  // keep the limits under which the first of them was added.
  Limits limits(const EncodingLimits& server) const {
    return is_in_use() ? limits_ : Limits::of_server(server);
  }
  Counters counters() const { return counters_; }
  bool empty() const { return producers_.empty(); }
  bool is_in_use() const { return has_own_limits_ || !empty(); }
  std::size_t bytes() const { return bytes_; }

  // These two leave out the records that have expired.
  std::optional<StreamId> find(Message message, Instant now) const;
  Census census(Instant now) const;
  // The soonest time at which a producer's oldest record expires, and that is not before `from`.
  Deadline next_deadline(Instant from) const;
  void for_each(absl::FunctionRef<void(std::string_view, const Records&)> visit) const;
  std::size_t size() const { return producers_.size(); }

  // Replaces any record of the same message, and drops the producer's oldest if it has too many.
  void add(Message message, StreamId id, Editing editing);
  // Forgets every record.
  void set_limits(Limits limits, UndoLog* undo);
  void set_counters(Counters counters, UndoLog* undo);
  // Returns the names of the messages.
  std::vector<std::string> remove_expired(Instant now, std::size_t limit, UndoLog* undo);

 private:
  struct Producer {
    Records records;
    std::map<std::string, std::uint64_t, std::less<>> numbers;  // by the message's name
  };

  Instant deadline_of(StreamId id) const;
  std::optional<Record> exchange(const std::string& producer, std::uint64_t number,
                                 std::optional<Record> next);
  void change(std::string producer, std::uint64_t number, std::optional<Record> next,
              UndoLog* undo);
  void drop_oldest(const std::string& producer, UndoLog* undo);
  void save_settings(UndoLog* undo);

  std::map<std::string, Producer, std::less<>> producers_;      // each has a record
  absl::btree_set<std::pair<Instant, std::string>> deadlines_;  // of each producer's oldest record
  Limits limits_;
  bool has_own_limits_ = false;
  Counters counters_;
  std::size_t records_ = 0;
  std::size_t bytes_ = 0;
  FrozenLink<Past> frozen_;
};

// The records as they were: see Frozen. A producer's records are copied before the first changes.
class StreamProducers::Past : private Frozen {
 public:
  explicit Past(const StreamProducers& live) : live_(live) { live.frozen_.set(this); }
  Past(const Past&) = delete;
  Past& operator=(const Past&) = delete;
  ~Past() { live_.frozen_.set(nullptr); }

  void for_each(absl::FunctionRef<void(std::string_view, const Records&)> visit, Pause pause);
  void before_change(const std::string& producer) noexcept;

 private:
  const StreamProducers& live_;
  std::map<std::string, Records> changed_;  // with no records, the producer was not there
  std::optional<std::string> last_visited_;
};

}  // namespace cairn::storage
