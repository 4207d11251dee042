// Cluster mode: its cost against a standalone server, moving a slot, failover, and traffic to etcd.

#include "support/cluster.hpp"

#include <chrono>

#include "bench/contender.hpp"
#include "bench/report.hpp"
#include "bench/studies.hpp"

namespace cairn::bench {
namespace {

using test::command;
using Clock = std::chrono::steady_clock;
using Seconds = std::chrono::duration<double>;

void compare_rates(const Options& options, int core) {
  constexpr std::size_t kPipeline = 16;
  const Dataset& strings = *find_workload("GET").dataset;
  const std::size_t size = options.size_of(strings);
  const test::EtcdProcess etcd;
  Contender standalone({.flags = {"--threads", "1"}, .cpu = core});
  Contender member(
      {.flags = {"--threads", "1", "--cluster-enabled", "yes", "--cluster-etcd", etcd.url()},
       .cpu = core});
  test::Client client = member.server().client();
  if (!test::eventually([&] {
        client("CLUSTER", "ADDSLOTSRANGE", 0, 16'383);
        return !client("GET", "k").is_error();
      })) {
    throw std::runtime_error("the cluster did not come up");
  }
  for (Contender* each : {&standalone, &member}) each->load(strings, size);
  for (const char* name : {"GET", "SET"}) {
    Tape tape;
    for (std::size_t i = 0; i < size / 4; ++i)
      tape.add(find_workload(name).operation(i * 7919 % size, 0));
    const auto rate = [&](Contender& server) {
      return [&] { return server.measure(tape, kPipeline, options.duration).rate; };
    };
    const auto [plain, clustered] = alternate(options.runs, rate(standalone), rate(member));
    print_row({fmt::format("{}/{}", name, kPipeline), fmt::format("{:.0f}/s", clustered),
               fmt::format("{:.0f}/s", plain), fmt::format("{:.2f}x", clustered / plain),
               verdict(">= 0.9x", clustered >= 0.9 * plain)});
  }
}

void compare_moves(const Options& options) {
  test::TestCluster cluster({.flags = {}});
  const auto fill = [&](const char* prefix, std::size_t count) {
    for (std::size_t done = 0; done < count;) {
      std::vector<test::Command> batch;
      while (batch.size() < 1000)
        batch.push_back(command("SET", prefix + std::to_string(done++), "value"));
      for (const test::Member& member : cluster.members) member.client().pipeline(batch);
    }
  };
  const auto time_move = [&] {
    std::vector<double> times;
    for (int run = 0; run < options.runs; ++run) {
      test::Member& from = cluster.owner_of("b");
      const Clock::time_point start = Clock::now();
      test::move_slot(3300, from, cluster[&from == &cluster[0] ? 1 : 0]);
      times.push_back(1000 * Seconds(Clock::now() - start).count());
    }
    return median(times);
  };
  fill("{b}", 1000);
  const double alone = time_move();
  fill("key:", options.size_of({.size = 2'000'000}));
  const double among_many = time_move();
  print_row({"1,000 keys", fmt::format("{:.1f} ms", among_many), fmt::format("{:.1f} ms", alone),
             fmt::format("{:.2f}x", among_many / alone),
             verdict("<= 2x", among_many <= 2 * alone)});
}

void measure_failover_and_traffic() {
  test::TestCluster cluster({.primaries = 3, .replicas_each = 1, .flags = {}});
  constexpr std::array kCounters{"cluster_etcd_requests", "cluster_etcd_bytes_sent",
                                 "cluster_etcd_bytes_received"};
  const auto print_growth = [&](const char* title, double divisor, const auto& work) {
    std::array<double, 3> before{};
    const auto read = [&](std::size_t i) { return std::stod(cluster[5].info(kCounters.at(i))); };
    for (std::size_t i = 0; i < before.size(); ++i) before.at(i) = read(i);
    work();
    fmt::print("{}: {:.1f} requests, {:.0f} B sent, {:.0f} B received\n", title,
               (read(0) - before[0]) / divisor, (read(1) - before[1]) / divisor,
               (read(2) - before[2]) / divisor);
  };
  print_growth("An idle server, each second", 20,
               [] { test::sleep_for(std::chrono::seconds(20)); });
  print_growth("A bystander, for each slot that moves", 100, [&] {
    for (int slot = 0; slot < 100; ++slot) test::move_slot(slot, cluster[0], cluster[1]);
  });
  fmt::print("The record: {} B for each server\n",
             cluster.etcd.control({"get", "/cairn/topology", "--print-value-only"}).size() /
                 cluster.members.size());

  for (int run = 0; run < 3; ++run) {
    test::Member& primary = cluster.owner_of("b");
    const test::Member& replica = cluster.replica_of(primary);
    const Clock::time_point start = Clock::now();
    primary.crash();
    if (!test::eventually([&] { return replica("SET", "b", 1) == "OK"; }))
      throw std::runtime_error("no replica took over");
    const double time = Seconds(Clock::now() - start).count();
    print_row({"writes after kill -9", fmt::format("{:.1f} s", time), "", "",
               verdict("<= 10 s", time <= 10)});
    primary.start();
    cluster.await_health();
  }
}

}  // namespace

void measure_cluster(const Options& options, int core) {
  fmt::print("\nA server of a cluster, and a standalone one\n");
  compare_rates(options, core);
  fmt::print("\nMoving a slot among 2,000,000 other keys, and among none\n");
  compare_moves(options);
  if (options.scale < 1) return;  // the rest takes as long at any scale
  fmt::print("\nSix servers and their etcd, at the defaults\n");
  measure_failover_and_traffic();
}

}  // namespace cairn::bench
