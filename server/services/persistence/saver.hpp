#pragma once

#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <mutex>
#include <string>

#include "server/services/persistence/snapshotter.hpp"
#include "storage/persist/directory.hpp"

namespace cairn::server {

class AppendLog;
class Feed;
class Log;
class Report;
class Statistics;

// Writes the RDB file `dbfilename`, for SAVE, BGSAVE, shutdown and the `save` points. Any thread
// may call it.
class Saver {
 public:
  Saver(storage::Directory& directory, Snapshotter& snapshotter, AppendLog& append_log,
        const Statistics& statistics, const Feed& feed, Gate& gate, const Log& log);

  void configure(const Settings& settings);
  // Call after loading: counts the data as saved, so that unsaved_changes() starts from 0.
  void note_loaded();

  // Saves on the calling thread, which must hold no shard's lock. Throws std::runtime_error.
  void save() { save(Run::awaited); }
  // Starts a background save. Returns false if a save is running or scheduled already.
  bool schedule();
  // Stops the background save, or unschedules it. Says which kind of save there was.
  enum class Cancellation : std::uint8_t { none, scheduled, running };
  Cancellation cancel();
  // Waits until the scheduled save has made its cut (fixed its point in time), or has failed.
  void await_cut();
  // Saves after FLUSHALL, if there are save points, so that a restart does not bring the keys back.
  // May block, as save() does.
  void save_after_flush();

  bool is_saving() const;
  bool has_save_points() const;
  std::uint64_t unsaved_changes() const;
  std::int64_t last_save_time() const;
  void report(Report& out) const;

 private:
  enum class Run : bool { awaited, background };

  void tend();
  void save(Run run);
  bool try_to_save(Run run);
  void write(Snapshotter::Turn& turn);
  void end(bool worked);
  void set_gate();

  storage::Directory& directory_;
  Snapshotter& snapshotter_;
  AppendLog& append_log_;
  const Statistics& statistics_;
  const Feed& feed_;
  Gate& gate_;
  const Log& log_;

  mutable std::mutex mutex_;  // for what follows
  std::condition_variable cut_;
  std::string name_;
  storage::rdb::Dialect dialect_ = storage::rdb::Dialect::redis;
  std::vector<SavePoint> points_;
  bool stops_writes_ = true;
  SnapshotRuns saves_;
  Run run_ = Run::awaited;          // of the save that is running
  bool is_starting_ = false;        // tend() has decided on a save, which waits for its turn
  bool is_before_cut_ = false;      // a scheduled save has yet to fix its point in time
  std::uint64_t saved_writes_ = 0;  // the server's count of writes at the last save's cut
  std::chrono::system_clock::time_point last_save_ = std::chrono::system_clock::now();
};

}  // namespace cairn::server
