#include "server/services/persistence/append_log.hpp"

#include <algorithm>

#include <fmt/core.h>

#include "server/journal/feed.hpp"
#include "server/process/log.hpp"
#include "server/stats/report.hpp"
#include "server/table/gate.hpp"

namespace cairn::server {

using storage::log::Files;
using storage::log::Stage;

AppendLog::AppendLog(storage::Directory& directory, Snapshotter& snapshotter, Feed& feed,
                     Gate& gate, const Log& log)
    : directory_(directory),
      snapshotter_(snapshotter),
      feed_(feed),
      gate_(gate),
      log_(log),
      writer_(directory, *this) {
  feed.log = &writer_;
  snapshotter.add_periodic_task([this] { tend(); });
}

void AppendLog::resume(const Files::End& end, std::uint64_t base_bytes) {
  const std::lock_guard lock(mutex_);
  // Nothing may be appended to a sealed segment, so start the next one.
  last_number_ = end.segment + (end.sealed ? 1 : 0);
  if (end.sealed) {
    storage::NewFile next(directory_, Files::segment_name(last_number_));
    next.append(storage::log::encode({.number = last_number_, .continues = true}));
    next.commit();
  }
  writer_.resume(last_number_, end.sealed ? storage::log::kSegmentHeaderBytes : end.offset);
  base_bytes_ = base_bytes;
  inherited_bytes_ = end.total_bytes;
  progress_.set_on(true);
  feed_.set(Feed::kLog, true);
}

void AppendLog::configure(const Settings& settings) {
  if (!settings.appendonly && !writer_.needs_base())
    writer_.wait(Stage::synced, writer_.appended());
  const std::lock_guard lock(mutex_);
  writer_.set_policy(settings.appendfsync);
  growth_percentage_ = settings.auto_aof_rewrite_percentage;
  least_bytes_to_compact_ = settings.auto_aof_rewrite_min_size;
  if (is_on() == settings.appendonly) return;

  ++switches_;
  // Nothing is logged until the first base's cut, since that base holds every earlier write.
  feed_.set(Feed::kLog, false);
  settings.appendonly ? writer_.await_base() : writer_.stop();
  progress_.set_on(settings.appendonly);
  compactions_.failures_in_a_row = 0;
  compactions_.scheduled = settings.appendonly;
  snapshotter_.wake();
}

void AppendLog::restart_from_new_base() {
  const std::lock_guard lock(mutex_);
  if (!is_on()) return;
  ++switches_;
  writer_.await_base();
  compactions_.scheduled = true;
  snapshotter_.wake();
}

bool AppendLog::is_fed() const {
  return feed_.goes_to(Feed::kLog);
}

void AppendLog::flush() {
  if (!is_on()) return;
  if (!writer_.needs_base() && writer_.wait(Stage::synced, writer_.appended())) return;
  if (writer_.needs_base()) return compact();
  log_.warning("The last writes are not in the log, and were answered with errors");
}

void AppendLog::remove_files() {
  Files files(directory_);
  if (files.segment_names().empty() && !files.base()) return;
  files.remove_before(files.unused_number());
  log_.notice("Removed the log, since appendonly is off and the snapshot is newer");
}

bool AppendLog::schedule_compaction() {
  const std::lock_guard lock(mutex_);
  if (compactions_.running_since) return false;
  compactions_.scheduled = true;
  snapshotter_.wake();
  return true;
}

bool AppendLog::is_compacting() const {
  const std::lock_guard lock(mutex_);
  return compactions_.running_since || compactions_.scheduled;
}

std::chrono::steady_clock::time_point AppendLog::start_time() const {
  const std::lock_guard lock(mutex_);
  return is_on() ? base_time_ : std::chrono::steady_clock::time_point::max();
}

void AppendLog::tend() {
  using namespace std::chrono_literals;
  {
    const std::lock_guard lock(mutex_);
    const std::uint64_t growth = bytes() - base_bytes_;
    const bool has_grown =
        growth_percentage_ > 0 && bytes() > least_bytes_to_compact_ &&
        100 * growth / std::max<std::uint64_t>(base_bytes_, 1) >= growth_percentage_;
    const bool is_due = writer_.needs_base() ? compactions_.may_retry(1s)
                                             : is_on() && has_grown && compactions_.may_retry(60s);
    if ((!compactions_.scheduled && !is_due) || gate_.has(Gate::kClosing)) return;
  }
  try {
    compact();
  } catch (const std::exception& error) {
    log_.warning("The log was not compacted: {}", error.what());
  }
}

void AppendLog::compact() {
  Snapshotter::Turn turn(snapshotter_);
  std::unique_lock lock(mutex_);
  const std::uint64_t switches = switches_;
  compactions_.scheduled = false;
  compactions_.begin();
  lock.unlock();

  const auto started = std::chrono::steady_clock::now();
  std::uint64_t number = 0;
  try {
    number = last_number_ = std::max(Files(directory_).unused_number(), last_number_ + 1);
    write_base(turn, number);
  } catch (const std::exception& error) {
    const bool cancelled = dynamic_cast<const Snapshotter::Cancelled*>(&error) != nullptr;
    lock.lock();
    compactions_.end(false);
    if (cancelled || switches != switches_) compactions_.failures_in_a_row = 0;
    // With no base before it, the new segment could never be loaded, so it is removed.
    const bool is_baseless = !is_on() || writer_.needs_base();
    if (is_baseless) {
      is_on() ? writer_.await_base(compactions_.failures_in_a_row > 0 ? error.what() : "")
              : writer_.stop();
    }
    lock.unlock();
    if (is_baseless) drop_segment(number);
    throw;
  }
  lock.lock();
  compactions_.end(true);
  base_time_ = started;
  if (!is_on()) writer_.stop();
}

void AppendLog::write_base(Snapshotter::Turn& turn, std::uint64_t number) {
  storage::NewFile base(directory_, Files::base_name(number));
  Position cut = 0;
  turn.take(
      storage::rdb::Dialect::redis,
      [&](storage::rdb::Header&) {
        const std::lock_guard lock(mutex_);
        writer_.start_segment(number);
        feed_.set(Feed::kLog, is_on());
        cut = writer_.appended();
      },
      [&](std::string_view bytes) { base.append(bytes); });
  writer_.await_segment();
  base.commit();
  writer_.base_written();
  {
    const std::lock_guard lock(mutex_);
    base_bytes_ = base.size();
    inherited_bytes_ = 0;
    base_position_ = cut;
  }
  Files(directory_).remove_before(number);
  log_.notice("The log starts from {}, of {} bytes", Files::base_name(number), base.size());
}

void AppendLog::drop_segment(std::uint64_t number) {
  const std::string name = Files::segment_name(number);
  try {
    if (directory_.has(name) && !directory_.has(Files::base_name(number))) directory_.remove(name);
  } catch (const std::system_error& error) {
    log_.warning("{}", error.what());
  }
}

std::uint64_t AppendLog::bytes() const {
  return base_bytes_ + inherited_bytes_ + writer_.appended() - base_position_;
}

void AppendLog::failure_changed(const std::string& cause) {
  gate_.set_if(!cause.empty(), Gate::kLogFailed,
               "MISCONF Errors writing to the AOF file: " + cause);
  if (cause.empty()) return log_.warning("The log works again, and writes are accepted");
  log_.warning("The log has failed, and writes are refused until it works again: {}", cause);
}

void AppendLog::congestion_changed(bool congested) {
  gate_.set_if(congested, Gate::kLogCongested);
}

void AppendLog::report(Report& out) const {
  const std::lock_guard lock(mutex_);
  out.add("aof_enabled", is_on());
  // A scheduled rewrite that no snapshot delays counts as running: clients poll this field to see
  // the rewrite end.
  const bool waits = compactions_.scheduled && snapshotter_.busy();
  out.add("aof_rewrite_in_progress",
          compactions_.running_since || (compactions_.scheduled && !waits));
  out.add("aof_rewrite_scheduled", waits);
  out.add("aof_last_rewrite_time_sec", compactions_.last_seconds);
  out.add("aof_current_rewrite_time_sec", compactions_.current_seconds());
  out.add("aof_last_bgrewrite_status", compactions_.failures_in_a_row == 0 ? "ok" : "err");
  out.add("aof_rewrites", compactions_.successes);
  out.add("aof_rewrites_consecutive_failures", compactions_.failures_in_a_row);
  out.add("aof_last_write_status", writer_.failed() ? "err" : "ok");
  if (!is_on()) return;
  out.add("aof_current_size", bytes());
  out.add("aof_base_size", base_bytes_);
  out.add("aof_buffer_length", writer_.buffered_bytes());
}

}  // namespace cairn::server
