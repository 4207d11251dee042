#include "server/services/persistence/saver.hpp"

#include <algorithm>
#include <utility>

#include "server/journal/feed.hpp"
#include "server/process/log.hpp"
#include "server/services/persistence/append_log.hpp"
#include "server/stats/report.hpp"
#include "server/stats/statistics.hpp"
#include "server/table/gate.hpp"

namespace cairn::server {

Saver::Saver(storage::Directory& directory, Snapshotter& snapshotter, AppendLog& append_log,
             const Statistics& statistics, const Feed& feed, Gate& gate, const Log& log)
    : directory_(directory),
      snapshotter_(snapshotter),
      append_log_(append_log),
      statistics_(statistics),
      feed_(feed),
      gate_(gate),
      log_(log) {
  snapshotter.add_periodic_task([this] { tend(); });
}

void Saver::configure(const Settings& settings) {
  const std::lock_guard lock(mutex_);
  name_ = settings.dbfilename;
  dialect_ = settings.rdb_dialect;
  points_ = settings.save;
  stops_writes_ = settings.stop_writes_on_bgsave_error;
  set_gate();
}

void Saver::note_loaded() {
  const std::lock_guard lock(mutex_);
  saved_writes_ = statistics_.lifetime_total(&ThreadStats::writes);
}

void Saver::save(Run run) {
  Snapshotter::Turn turn(snapshotter_);
  {
    const std::lock_guard lock(mutex_);
    if (run == Run::background && !std::exchange(is_starting_, false)) return;
    run_ = run;
    saves_.scheduled = false;
    saves_.begin();
  }
  try {
    write(turn);
  } catch (const Snapshotter::Cancelled&) {
    const std::lock_guard lock(mutex_);
    saves_.running_since.reset();
    throw;
  } catch (const std::exception& error) {
    log_.warning("The snapshot was not saved: {}", error.what());
    end(false);
    throw;
  }
  end(true);
}

bool Saver::try_to_save(Run run) {
  try {
    save(run);
    return true;
  } catch (const std::exception&) {
    return false;
  }
}

void Saver::write(Snapshotter::Turn& turn) {
  std::unique_lock lock(mutex_);
  const std::string name = name_;
  const storage::rdb::Dialect dialect = dialect_;
  lock.unlock();

  storage::NewFile file(directory_, name);
  std::uint64_t writes = 0;
  bool outdates_log = false;
  turn.take(
      dialect,
      [&](storage::rdb::Header& header) {
        if (const auto position = feed_.stream_position()) position->write_to(header);
        writes = statistics_.lifetime_total(&ThreadStats::writes);
        outdates_log = !append_log_.is_fed();
        const std::lock_guard cutting(mutex_);
        is_before_cut_ = false;
        cut_.notify_all();
      },
      [&](std::string_view bytes) { file.append(bytes); });
  file.commit();
  if (outdates_log) append_log_.remove_files();
  log_.notice("Saved {}, of {} bytes", name, file.size());

  lock.lock();
  saved_writes_ = writes;
  last_save_ = std::chrono::system_clock::now();
}

void Saver::end(bool worked) {
  const std::lock_guard lock(mutex_);
  saves_.end(worked);
  is_before_cut_ = false;
  cut_.notify_all();
  set_gate();
}

void Saver::set_gate() {
  gate_.set_if(saves_.failures_in_a_row > 0 && stops_writes_ && !points_.empty(), Gate::kSaveFailed,
               "MISCONF Cairn is configured to save RDB snapshots, but it's currently unable to "
               "persist to disk. Writes are refused until it can, or stop-writes-on-bgsave-error "
               "is off. The server's log has the cause.");
}

bool Saver::schedule() {
  const std::lock_guard lock(mutex_);
  if (saves_.running_since || saves_.scheduled) return false;
  saves_.scheduled = is_before_cut_ = true;
  snapshotter_.wake();
  return true;
}

Saver::Cancellation Saver::cancel() {
  const std::lock_guard lock(mutex_);
  if (saves_.running_since && run_ == Run::background) {
    snapshotter_.cancel();
    return Cancellation::running;
  }
  if (!saves_.scheduled && !is_starting_) return Cancellation::none;
  saves_.scheduled = is_starting_ = is_before_cut_ = false;
  cut_.notify_all();
  return Cancellation::scheduled;
}

void Saver::await_cut() {
  constexpr auto kInterval = std::chrono::milliseconds(100);
  std::unique_lock lock(mutex_);
  while (is_before_cut_ && !gate_.has(Gate::kClosing)) cut_.wait_for(lock, kInterval);
}

void Saver::save_after_flush() {
  if (!has_save_points() || gate_.has(Gate::kLoadingData)) return;
  if (is_saving()) {
    snapshotter_.cancel();
  } else if (snapshotter_.busy()) {
    schedule();
    return;
  }
  try_to_save(Run::awaited);
}

void Saver::tend() {
  const std::uint64_t changes = unsaved_changes();
  {
    const std::lock_guard lock(mutex_);
    const auto age = std::chrono::system_clock::now() - last_save_;
    const auto has_come = [&](SavePoint point) {
      return changes >= point.changes &&
             std::chrono::floor<std::chrono::seconds>(age) >= point.time;
    };
    // A failed save makes the server refuse writes, so no save point would come. Retry regardless.
    const bool is_due = gate_.has(Gate::kSaveFailed) || std::ranges::any_of(points_, has_come);
    const bool may_start = !saves_.running_since && saves_.may_retry(std::chrono::seconds(5));
    if ((!saves_.scheduled && !(is_due && may_start)) || gate_.has(Gate::kClosing)) return;
    is_starting_ = true;
  }
  try_to_save(Run::background);
}

bool Saver::is_saving() const {
  const std::lock_guard lock(mutex_);
  return saves_.running_since.has_value();
}

bool Saver::has_save_points() const {
  const std::lock_guard lock(mutex_);
  return !points_.empty();
}

std::uint64_t Saver::unsaved_changes() const {
  const std::lock_guard lock(mutex_);
  return statistics_.lifetime_total(&ThreadStats::writes) - saved_writes_;
}

std::int64_t Saver::last_save_time() const {
  const std::lock_guard lock(mutex_);
  return std::chrono::system_clock::to_time_t(last_save_);
}

void Saver::report(Report& out) const {
  const std::lock_guard lock(mutex_);
  out.add("rdb_changes_since_last_save",
          statistics_.lifetime_total(&ThreadStats::writes) - saved_writes_);
  out.add("rdb_bgsave_in_progress", saves_.running_since || saves_.scheduled);
  out.add("rdb_last_save_time", std::chrono::system_clock::to_time_t(last_save_));
  out.add("rdb_last_bgsave_status", saves_.failures_in_a_row == 0 ? "ok" : "err");
  out.add("rdb_last_bgsave_time_sec", saves_.last_seconds);
  out.add("rdb_current_bgsave_time_sec", saves_.current_seconds());
  out.add("rdb_saves", saves_.successes);
  out.add("rdb_saves_consecutive_failures", saves_.failures_in_a_row);
}

}  // namespace cairn::server
