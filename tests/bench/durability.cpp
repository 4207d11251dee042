#include <algorithm>
#include <chrono>
#include <functional>

#include <fmt/format.h>

#include "bench/contender.hpp"
#include "bench/report.hpp"
#include "bench/studies.hpp"

namespace cairn::bench {
namespace {

using test::command;

double milliseconds_for(const std::function<void()>& work) {
  const auto start = std::chrono::steady_clock::now();
  work();
  return std::chrono::duration<double, std::milli>(std::chrono::steady_clock::now() - start)
      .count();
}

void compare_times(const Options& options, const std::string& name, double least,
                   const std::function<double()>& first, const std::function<double()>& second) {
  const auto [fast, slow] = alternate(options.runs, first, second);
  print_row({name, fmt::format("{:.2f} ms", fast), fmt::format("{:.2f} ms", slow),
             fmt::format("{:.2f}x", slow / fast),
             verdict(fmt::format(">= {}x", least), slow / fast >= least)});
}

// Both load a file that Redis wrote. The time is from the start to the first answer.
void load_dump(const Options& options, int core, const Dataset& strings) {
  const test::TempDir dir;
  {
    Contender redis({.program = test::kRedisServer, .flags = {"--dir", dir.path()}});
    redis.load(strings, options.size_of(strings));
    redis.server().client()("SAVE");
  }
  const auto start = [&](const std::string& program) {
    std::optional<test::ServerProcess> server;
    return milliseconds_for([&] {
      server.emplace(
          test::ServerOptions{.program = program, .flags = {"--dir", dir.path()}, .cpu = core});
    });
  };
  compare_times(
      options, "load a dump", 1, [&] { return start(test::server_program()); },
      [&] { return start(test::kRedisServer); });
}

void save_under_load(const Options& options, int core, const Workload& set) {
  const std::size_t size = options.size_of(*set.dataset);
  Contender cairn({.flags = {"--threads", "1"}, .cpu = core});
  cairn.load(*set.dataset, size);
  Tape tape;
  for (std::size_t i = 0; i < size; ++i) tape.add(set.operation(i * 7919 % size, i + 1));
  cairn.measure(tape, 16, options.duration / 5);

  test::Client client = cairn.server().client();
  const auto before = static_cast<double>(cairn.server().resident_bytes());
  double peak = before;
  for (int run = 0; run < options.runs; ++run) {
    client("BGSAVE");
    while (test::info_field(client, "rdb_bgsave_in_progress") == "1") {
      cairn.measure(tape, 16, std::chrono::milliseconds(10));
      peak = std::max(peak, static_cast<double>(cairn.server().resident_bytes()));
    }
  }
  print_row({"RSS, saving or not", fmt::format("{:.1f} MB", peak / 1e6),
             fmt::format("{:.1f} MB", before / 1e6), fmt::format("{:.2f}x", peak / before),
             verdict("< 1.15x", peak / before < 1.15)});
}

void share_flushes(const Options& options, int core) {
  const test::ServerProcess server(
      {.flags = {"--loadmodule", "deposits.so", "--appendonly", "yes", "--appendfsync", "always"},
       .cpu = core});
  test::Client client = server.client();
  test::Command accounts;
  while (accounts.size() < 100) test::append(accounts, accounts.size());
  const auto deposit = [&](const char* name) {
    return milliseconds_for([&] { client(command(name, 1, accounts)).size(); });
  };
  compare_times(
      options, "100 async, or not", 3, [&] { return deposit("DEPOSIT"); },
      [&] { return deposit("DEPOSIT.EACH"); });
}

}  // namespace

void measure_durability(const Options& options, int core) {
  const Workload& set = find_workload("SET");
  fmt::print("\nDurability, with {} strings. Only the first row is against Redis.\n",
             options.size_of(*set.dataset));
  load_dump(options, core, *set.dataset);
  save_under_load(options, core, set);
  share_flushes(options, core);
}

}  // namespace cairn::bench
