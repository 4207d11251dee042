#include "server/services/persistence/recovery.hpp"

#include <fmt/format.h>

#include "server/process/log.hpp"
#include "server/services/persistence/replayer.hpp"
#include "server/stats/report.hpp"
#include "storage/persist/log_format.hpp"
#include "storage/persist/redis_aof.hpp"

namespace cairn::server {
namespace {

using namespace std::chrono_literals;
using storage::log::Files;

constexpr std::uint64_t kProgressIntervalBytes = 256 << 10;
constexpr auto kMessageInterval = 1s;

// Runs `step`, and adds the file offset of its commands to any error.
template <class Step>
void at_offset(std::uint64_t offset, const Step& step) {
  try {
    step();
  } catch (const std::runtime_error& error) {
    throw storage::FormatError(error.what(), offset);
  }
}

}  // namespace

std::optional<Recovery::Resumption> Recovery::run(const Settings& settings, Replayer& replayer,
                                                  std::function<void()> on_progress) {
  settings_ = &settings;
  replayer_ = &replayer;
  on_progress_ = std::move(on_progress);
  started_ = std::chrono::system_clock::now();
  next_message_ = std::chrono::steady_clock::now() + kMessageInterval;

  const Sources sources = Sources::find(directory_, settings);
  for (const std::string& warning : sources.warnings) log_.warning("{}", warning);
  for (const std::string& name : sources.files) total_bytes_ += directory_.read(name)->size();

  std::optional<Resumption> resumption;
  if (sources.kind == Sources::Kind::log) resumption = load_log(sources.files[0]);
  if (sources.kind == Sources::Kind::snapshot) load_dump(sources.files[0]);
  if (sources.kind == Sources::Kind::redis_log) load_redis_log(sources.files);
  if (sources.kind != Sources::Kind::nothing) {
    const std::chrono::duration<double> time = std::chrono::system_clock::now() - started_.get();
    log_.notice("Loaded {} in {:.3f} s", fmt::join(sources.files, ", "), time.count());
  }

  const auto noted = StreamPosition::take_from_log(directory_, settings.databases);
  if (resumption) stream_position_ = noted;

  // Remove segments that have no base before removing the unfinished base. After a crash between
  // the two steps, check_orphans() would otherwise report a lost base.
  Files files(directory_);
  files.remove_before(files.base().value_or(files.unused_number()));
  storage::NewFile::remove_unfinished(directory_);
  return resumption;
}

// Drops keys that expired before `now`, if it is set. Returns the offset at which the RDB data
// ends.
std::uint64_t Recovery::load_snapshot(const std::string& name, storage::Deadline now) {
  const std::uint64_t before = loaded_bytes_;
  const auto bytes = directory_.read(name);
  return storage::in_file(directory_.path(name), [&] {
    auto data = storage::rdb::read_file(
        *bytes, {.databases = settings_->databases,
                 .limits = *settings_,
                 .uses = &replayer_->store().uses(),
                 .now = now,
                 .progress = [&](std::size_t offset) { advance_to(before + offset); },
                 .types = replayer_->types(),
                 .sharding = replayer_->store().sharding()});
    at_offset(0, [&] { replayer_->install(data); });
    keys_ = data.keys;
    expired_keys_ = data.expired_keys;
    advance_to(before + data.bytes);
    return data.bytes;
  });
}

void Recovery::load_dump(const std::string& name) {
  const auto header = storage::in_file(
      directory_.path(name), [&] { return storage::rdb::read_header(*directory_.read(name)); });
  stream_position_ = StreamPosition::read_from(header, settings_->databases);
  load_snapshot(name, stream_position_ ? storage::Deadline() : storage::clock_now());
}

void Recovery::remove_expired(Replayer& replayer) {
  const std::uint64_t removed = replayer.remove_expired();
  keys_ = keys_ - removed;
  expired_keys_ = removed;
}

Recovery::Resumption Recovery::load_log(const std::string& base) {
  const std::uint64_t base_bytes = load_snapshot(base, std::nullopt);
  Files files(directory_);
  const Files::End end = files.read([&](std::string_view effects, std::uint64_t offset) {
    at_offset(offset, [&] { replayer_->run_record(effects); });
    advance_to(loaded_bytes_ + storage::log::kRecordHeaderBytes + effects.size());
  });
  if (end.damage) {
    throw std::runtime_error(*end.damage +
                             ". To go on with what comes before, run cairn-server --repair");
  }
  accept_torn_end(Files::segment_name(end.segment), end.offset, end.torn_bytes);
  for (const std::string& name : files.cut_at(end)) log_.notice("What was cut off is in {}", name);
  return {end, base_bytes};
}

void Recovery::load_redis_log(const std::vector<std::string>& names) {
  for (const std::string& name : names) {
    const std::uint64_t before = loaded_bytes_;
    const auto bytes = directory_.read(name);
    const bool has_preamble = &name == names.data() && storage::rdb::is_rdb(*bytes);
    const std::uint64_t start = has_preamble ? load_snapshot(name, std::nullopt) : 0;
    replayer_->select(0);
    storage::in_file(directory_.path(name), [&] {
      const std::uint64_t end = storage::aof::read_commands(
          *bytes, start, [&](protocol::Words request, std::uint64_t offset) {
            at_offset(offset, [&] { replayer_->run(request); });
            advance_to(before + offset);
          });
      if (end < bytes->size() && &name != &names.back()) {
        throw storage::FormatError("it is cut short, and another file follows", end);
      }
      accept_torn_end(name, end, bytes->size() - end);
    });
    advance_to(before + bytes->size());
  }
}

void Recovery::accept_torn_end(const std::string& name, std::uint64_t offset,
                               std::uint64_t bytes) const {
  if (bytes == 0) return;
  const std::string text = storage::describe(
      directory_.path(name), {fmt::format("the last record is torn, in {} bytes", bytes), offset});
  if (!settings_->aof_load_truncated) {
    throw std::runtime_error(text + ". To drop it, set aof-load-truncated to yes");
  }
  log_.warning("{}. It is dropped", text);
}

void Recovery::advance_to(std::uint64_t bytes) {
  loaded_bytes_ = bytes;
  if (bytes < next_progress_at_) return;
  next_progress_at_ = bytes + kProgressIntervalBytes;
  on_progress_();
  if (const auto now = std::chrono::steady_clock::now(); now >= next_message_) {
    next_message_ = now + kMessageInterval;
    log_.notice("Loading: {}% of {} bytes", 100 * bytes / total_bytes_, total_bytes_.get());
  }
}

void Recovery::report(Report& out, bool is_loading) const {
  out.add("loading", is_loading);
  out.add("async_loading", 0);
  out.add("rdb_last_load_keys_expired", expired_keys_.get());
  out.add("rdb_last_load_keys_loaded", keys_.get());
  if (!is_loading) return;
  const std::chrono::duration<double> time = std::chrono::system_clock::now() - started_.get();
  const double share =
      static_cast<double>(loaded_bytes_ + 1) / static_cast<double>(total_bytes_ + 1);
  out.add("loading_start_time", std::chrono::system_clock::to_time_t(started_));
  out.add("loading_total_bytes", total_bytes_.get());
  out.add("loading_loaded_bytes", loaded_bytes_.get());
  out.add("loading_loaded_perc", fmt::format("{:.2f}", 100 * share));
  out.add("loading_eta_seconds", static_cast<std::int64_t>(time.count() * (1 / share - 1)));
}

}  // namespace cairn::server
