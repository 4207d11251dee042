#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "support/command.hpp"

// What the benchmark measures, as tables. To measure something more, add a row.
namespace cairn::bench {

// The commands that count as one operation.
using Operation = std::vector<test::Command>;

// Keys that a workload needs, loaded once into each server.
struct Dataset {
  std::string_view name;
  std::size_t size;
  Operation (*fill)(std::size_t item);
  // With either of these, memory is reported.
  std::optional<double> max_bytes_per_item;
  bool no_larger_than_in_peers = false;
  const char* appendfsync = nullptr;  // if given, each server keeps a log
  bool has_replica = false;           // each of its own kind, on the core of the load
  std::size_t connections = 50;
  const char* eviction_policy = nullptr;  // if given, maxmemory is 32 MB
};

// What Redis runs in place of a procedure: it gets the same arguments, keys first.
struct LuaScript {
  std::string_view source;
  int keys = 0;
};

// What the server must answer, or it has not done the work that the workload claims. A nil is no
// value.
enum class Replies : std::uint8_t { values, errors, any };

struct Workload {
  std::string_view name;
  std::size_t pipeline;
  std::optional<double> min_ratio;  // Cairn's rate to the faster peer's
  const Dataset* dataset;
  // `item` and `other` are random items of the dataset.
  Operation (*operation)(std::size_t item, std::size_t other);
  const LuaScript* lua = nullptr;
  // What Redis runs, if it lacks these commands.
  Operation (*in_redis)(std::size_t item, std::size_t other) = nullptr;
  const LuaScript* lua_in_cairn = nullptr;
  Replies replies = Replies::values;
  bool shows_limit = false;  // the server that only answers runs it too
};

std::span<const Workload> workloads();
// The first of that name, which must exist.
const Workload& find_workload(std::string_view name);

}  // namespace cairn::bench
