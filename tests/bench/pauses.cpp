// Ten times the keys: what each takes, and the longest that a client waits while they come and go.

#include <fmt/core.h>

#include "bench/report.hpp"
#include "bench/studies.hpp"
#include "support/server_process.hpp"

namespace cairn::bench {
namespace {

using Clock = std::chrono::steady_clock;
using Milliseconds = std::chrono::duration<double, std::milli>;
using test::Command;

constexpr std::size_t kPipeline = 100;
constexpr double kLongestPauseMs = 20;

// A client that remembers its slowest round trip.
class Witness {
 public:
  explicit Witness(const test::ServerProcess& server) : client_(server.client()) {}

  test::Value operator()(const Command& words) {
    return timed([&] { return client_(words); });
  }

  void load(std::size_t first, std::size_t end, const Command& options = {}) {
    constexpr std::string_view kOk = "+OK\r\n";
    const Dataset& strings = *find_workload("SET").dataset;
    for (; first < end; first += kPipeline) {
      std::string requests;
      for (std::size_t item = first; item < first + kPipeline; ++item)
        requests += test::encode(test::command(strings.fill(item)[0], options));
      const std::string replies = timed([&] {
        client_.send_raw(requests);
        return client_.read_raw(kPipeline * kOk.size());
      });
      if (!replies.ends_with(kOk)) throw std::runtime_error("loading failed: " + replies);
    }
  }

  // Keeps asking until `done` likes the reply, and then for as long as memory may be returned.
  void watch(const Command& words, const auto& done, std::chrono::duration<double> after) {
    while (!done((*this)(words))) test::sleep_for(std::chrono::milliseconds(1));
    for (const auto end = Clock::now() + after; Clock::now() < end;) (*this)({"PING"});
  }

  void report(const std::string& name) {
    const double worst = std::exchange(worst_, {}).count();
    print_row({name, fmt::format("{:.1f} ms", worst), "", "",
               verdict(fmt::format("<= {} ms", kLongestPauseMs), worst <= kLongestPauseMs)});
  }

 private:
  template <class Exchange>
  std::invoke_result_t<Exchange> timed(const Exchange& exchange) {
    const auto start = Clock::now();
    auto result = exchange();
    worst_ = std::max<Milliseconds>(worst_, Clock::now() - start);
    return result;
  }

  test::Client client_;
  Milliseconds worst_{};
};

}  // namespace

void measure_pauses(const Options& options, int core) {
  const std::size_t tenth = options.size_of(*find_workload("SET").dataset);
  const std::size_t all = 10 * tenth;
  const auto aftermath = 3 * options.duration;
  fmt::print(
      "\nCairn with {} strings: bytes each against a tenth of them, and the longest waits.\n", all);
  const test::ServerProcess server({.flags = {"--threads", "1"}, .cpu = core});
  Witness witness(server);

  const std::size_t empty = server.resident_bytes();
  const auto bytes_each = [&](std::size_t keys) {
    return static_cast<double>(server.resident_bytes() - empty) / static_cast<double>(keys);
  };
  const auto start = Clock::now();
  witness.load(0, tenth);
  const double few = bytes_each(tenth);
  witness.load(tenth, all);
  const double many = bytes_each(all);
  const auto loading = Clock::now() - start;
  print_row({"resident bytes each", fmt::format("{:.1f}", many), fmt::format("{:.1f}", few),
             fmt::format("{:.2f}x", many / few), verdict("<= 70", many <= 70)});
  witness.report("table growth");

  const auto used = server.cpu_time();
  test::sleep_for(std::chrono::ceil<std::chrono::milliseconds>(aftermath));
  print_row(
      {"CPU when idle", fmt::format("{:.2f}%", 100 * ((server.cpu_time() - used) / aftermath))});

  witness({"FLUSHALL", "ASYNC"});
  const auto is_freed = [](const test::Value& info) {
    return info.text.find("lazyfree_pending_objects:0") != std::string::npos;
  };
  witness.watch({"INFO", "memory"}, is_freed, aftermath);
  witness.report("FLUSHALL ASYNC");

  const auto deadline = std::chrono::system_clock::now() + 2 * loading;
  witness.load(0, all,
               test::command("PXAT", deadline.time_since_epoch() / std::chrono::milliseconds(1)));
  witness.report("growth with deadlines");
  witness.watch({"DBSIZE"}, [](const test::Value& keys) { return keys == 0; }, aftermath);
  witness.report("all expire at once");
}

}  // namespace cairn::bench
