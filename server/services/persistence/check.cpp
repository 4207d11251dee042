#include "server/services/persistence/check.hpp"

#include <fmt/core.h>

#include "plugins/host/ledger.hpp"
#include "server/services/persistence/persistence.hpp"
#include "server/services/persistence/sources.hpp"
#include "storage/persist/log_files.hpp"
#include "storage/persist/rdb_file.hpp"
#include "storage/persist/redis_aof.hpp"

namespace cairn::server {
namespace {

using storage::log::Files;

class Check {
 public:
  Check(storage::Directory& directory, const Settings& settings)
      : directory_(directory), settings_(settings) {}

  // Checks an RDB file or preamble. Returns the offset at which the RDB data ends.
  std::uint64_t snapshot(const std::string& name) {
    const std::string path = directory_.path(name);
    return storage::in_file(path, [&] {
      const auto data = storage::rdb::read_file(
          *directory_.read(name), {.databases = settings_.databases, .skips_plugin_values = true});
      fmt::print("{}: {} keys\n", path, data.keys);
      return data.bytes;
    });
  }

  bool log(Repair repair) {
    Files files(directory_);
    std::uint64_t records = 0;
    const Files::End end = files.read([&](std::string_view, std::uint64_t) { ++records; });
    const std::string path = directory_.path(Files::segment_name(end.segment));
    fmt::print("{}: {} transactions are whole, up to offset {}\n", path, records, end.offset);
    if (end.damage) fmt::print("Damaged: {}\n", *end.damage);
    if (!end.damage && end.torn_bytes == 0) return true;
    if (!end.damage) report_torn(path, end.offset);
    if (repair == Repair::no) {
      fmt::print("--repair would cut the log there, and keep what it cuts off\n");
      return !end.damage && settings_.aof_load_truncated;
    }
    for (const std::string& name : files.cut_at(end)) {
      fmt::print("Kept {}\n", directory_.path(name));
    }
    fmt::print("Repaired: the log now ends there\n");
    return true;
  }

  bool redis_log(const std::string& name, bool is_last) {
    const std::string path = directory_.path(name);
    const auto bytes = directory_.read(name);
    const std::uint64_t start = storage::rdb::is_rdb(*bytes) ? snapshot(name) : 0;
    std::uint64_t commands = 0;
    const std::uint64_t end = storage::in_file(path, [&] {
      return storage::aof::read_commands(*bytes, start, [&](auto, std::uint64_t) { ++commands; });
    });
    fmt::print("{}: {} commands\n", path, commands);
    if (end == bytes->size()) return true;
    report_torn(path, end);
    return is_last && settings_.aof_load_truncated;
  }

 private:
  static void report_torn(const std::string& path, std::uint64_t offset) {
    fmt::print("{}\n", storage::describe(path, {"the last record is torn", offset}));
  }

  storage::Directory& directory_;
  const Settings& settings_;
};

}  // namespace

bool check_files(const Settings& settings, Repair repair) {
  const auto directory = storage::open_directory(settings.dir);
  if (repair == Repair::yes) directory->lock();
  read_ledger(*directory);
  const Sources sources = Sources::find(*directory, settings);
  for (const std::string& warning : sources.warnings) fmt::print("Warning: {}\n", warning);

  Check check(*directory, settings);
  bool sound = true;
  if (sources.kind == Sources::Kind::nothing) {
    fmt::print("There are no data files in {}\n", settings.dir);
  } else if (sources.kind == Sources::Kind::redis_log) {
    for (const std::string& name : sources.files) {
      sound = check.redis_log(name, &name == &sources.files.back()) && sound;
    }
  } else {
    check.snapshot(sources.files[0]);
    if (sources.kind == Sources::Kind::log) sound = check.log(repair);
  }
  fmt::print("{}\n", sound ? "OK: a server would start" : "A server would not start");
  return sound;
}

}  // namespace cairn::server
