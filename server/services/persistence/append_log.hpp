#pragma once

#include <cstdint>
#include <functional>
#include <mutex>
#include <string>

#include "server/journal/log_progress.hpp"
#include "server/services/persistence/snapshotter.hpp"
#include "storage/persist/log_files.hpp"
#include "storage/persist/log_writer.hpp"

namespace cairn::server {

class Feed;
class Log;
class Report;

// The append-only log (Redis's AOF): a *base* snapshot, and segments that hold the transactions
// since. This class turns the log on and off as `appendonly` says, and *compacts* it (Redis's AOF
// rewrite) by writing a new base, when the log has grown or after a disk failure.
//
// Any thread may call it.
class AppendLog final : private storage::log::Writer::Observer {
 public:
  using Position = storage::log::Position;

  AppendLog(storage::Directory& directory, Snapshotter& snapshotter, Feed& feed, Gate& gate,
            const Log& log);

  // At start-up: continues appending to the log that Recovery loaded.
  void resume(const storage::log::Files::End& end, std::uint64_t base_bytes);
  // Applies the log's directives. Turning `appendonly` off blocks until the log is synced.
  void configure(const Settings& settings);
  // Call with every shard locked, when a full sync replaces the data. Schedules a new base, since
  // the old log no longer describes the data.
  void restart_from_new_base();
  // Whether commits are being appended. After `appendonly` is turned on, false until the first
  // base's cut.
  bool is_fed() const;
  // Blocks until every commit so far is on disk, or warns if the sync fails. Throws
  // std::runtime_error if a base is needed and cannot be written.
  void flush();
  // Stops the writer, and releases everyone who waits for the disk.
  void close() { writer_.stop(); }
  // Deletes the log, once a newer snapshot is on disk. Call while holding that snapshot's Turn.
  void remove_files();

  // For BGREWRITEAOF. Returns false if a compaction is running already.
  bool schedule_compaction();
  bool is_compacting() const;
  // From when on a restart would replay commands: the cut of the base, or never if the log is off.
  std::chrono::steady_clock::time_point start_time() const;

  LogProgress& progress() { return progress_; }
  const LogProgress& progress() const { return progress_; }
  bool is_on() const { return progress_.is_on(); }

  void report(Report& out) const;

 private:
  void tend();
  void compact();
  void write_base(Snapshotter::Turn& turn, std::uint64_t number);
  void drop_segment(std::uint64_t number);
  std::uint64_t bytes() const;

  void failure_changed(const std::string& cause) override;
  void congestion_changed(bool congested) override;

  storage::Directory& directory_;
  Snapshotter& snapshotter_;
  Feed& feed_;
  Gate& gate_;
  const Log& log_;

  // Guards what follows, and turning the log on or off. Only resume() holds it while writing a
  // file.
  mutable std::mutex mutex_;
  std::uint64_t switches_ = 0;  // counts each turning on or off, and each restart_from_new_base()
  std::uint64_t growth_percentage_ = 0;
  std::uint64_t least_bytes_to_compact_ = 0;
  SnapshotRuns compactions_;
  std::uint64_t last_number_ = 0;  // in the file name of the newest base or segment
  std::uint64_t base_bytes_ = 0;
  std::uint64_t inherited_bytes_ = 0;  // of the segments that were there at start-up
  Position base_position_ = 0;         // the writer's position at the current base's cut
  std::chrono::steady_clock::time_point base_time_;  // just before that cut

  storage::log::Writer writer_;
  LogProgress progress_{writer_, gate_};
};

}  // namespace cairn::server
