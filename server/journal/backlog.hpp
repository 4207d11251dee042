#pragma once

#include <atomic>
#include <cstdint>
#include <deque>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "protocol/buffer.hpp"
#include "protocol/heap.hpp"
#include "txn/effects.hpp"

namespace cairn::server {

// The replication backlog: the stream's replication ID, its offset, and its most recent bytes. All
// replicas read from this one buffer, which is kept for as long as the slowest needs it.
//
// Any thread may call it, also under shard locks.
class Backlog {
 public:
  using Offset = std::uint64_t;

  // The identity and extent of the stream, as PSYNC and INFO replication need them.
  struct History {
    std::string id;
    Offset offset = 0;
    // The replication ID before the last change of primary (Redis's replid2), which is valid for
    // offsets up to `former_end`.
    std::string former_id = std::string(40, '0');
    std::optional<Offset> former_end;
    std::optional<storage::Db> db;  // the database that the stream last selected, if known
    bool is_active = false;         // whether the backlog is active; if not, append() does nothing
    std::size_t bytes = 0;
  };

  // One replica's cursor. The backlog keeps the bytes that a live reader has yet to read.
  class Reader {
   public:
    Reader(Backlog& owner, std::function<void()> wake);
    Reader(const Reader&) = delete;
    Reader& operator=(const Reader&) = delete;
    ~Reader();

    // Appends up to `at_most` bytes to `out`, and returns whether more are available. If not,
    // `wake` is called when more arrive.
    bool read(protocol::Buffer& out, std::size_t at_most);
    Offset offset() const { return offset_; }
    // Whether the reader was cut off: it fell too far behind, or the replication ID changed.
    bool is_lost() const { return lost_; }

   private:
    friend class Backlog;

    Backlog& owner_;
    std::function<void()> wake_;
    std::atomic<Offset> offset_ = 0;
    std::atomic<bool> lost_ = false;
    bool is_idle_ = false;
  };

  Backlog();

  // `size` is repl-backlog-size. A reader is lost once it lags by more than both `size` and
  // `max_lag`, the replicas' hard output limit. A `max_lag` of 0 is no limit.
  void configure(std::size_t size, std::size_t max_lag);

  // On a primary: adds to the stream. A commit of several effects is wrapped in MULTI and EXEC.
  void append(std::span<const txn::CommittedEffects> commits);
  void append(protocol::Words command);
  // On a replica: adds the primary's bytes as they came. `db` is the database selected after them.
  void relay(std::string_view bytes, storage::Db db);

  // For a full sync; call it in a storage::AllShardsLock. If the backlog was inactive, activates it
  // under a new replication ID.
  History attach_at_end(Reader& reader);
  // For a partial sync. Returns false unless `id` names this stream, and every byte after `offset`
  // is still in the backlog.
  bool attach(Reader& reader, std::string_view id, Offset offset);

  // These change the replication ID. Each cuts off every reader, so that the replicas reconnect and
  // learn the new ID.
  void start_over(std::string id, Offset offset, storage::Db db);
  void rename(std::string id);
  void discard();

  // True on a primary. While it is false, append() does nothing, and only relay() adds to the
  // stream. Change it in a storage::AllShardsLock.
  void set_primary(bool is_primary);

  History history() const;
  Offset offset() const { return offset_.load(std::memory_order_relaxed); }
  // The bytes beyond repl-backlog-size that are kept for slow readers.
  std::size_t excess_bytes() const { return excess_.load(std::memory_order_relaxed); }

 private:
  static constexpr std::size_t kChunkSize = 64 * 1024;
  using Chunk = std::unique_ptr<char[]>;

  void put(std::string_view bytes);
  void notify_and_trim();
  void cut_off_readers();

  alignas(64) mutable std::mutex mutex_;  // apart from what every request reads in the Feed
  History history_;  // `offset` and `bytes` are not kept up here: history() fills them in
  std::atomic<Offset> offset_ = 0;
  std::atomic<std::size_t> excess_ = 0;
  bool is_primary_ = true;
  std::size_t size_ = 0;
  std::size_t max_lag_ = 0;
  Offset first_ = 0;  // the stream offset at which chunks_ starts
  std::deque<Chunk> chunks_;
  Chunk spare_;
  heap::Overhead memory_;
  heap::Charge charge_{&memory_};
  std::vector<Reader*> readers_;
};

std::string new_stream_id();

}  // namespace cairn::server
