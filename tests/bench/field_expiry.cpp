// Fields with deadlines, on Cairn and on the peers that have them.

#include <algorithm>
#include <deque>

#include "bench/contender.hpp"
#include "bench/peers.hpp"
#include "bench/report.hpp"
#include "bench/studies.hpp"

namespace cairn::bench {
namespace {

using test::command;
using Clock = std::chrono::steady_clock;
using Milliseconds = std::chrono::duration<double, std::milli>;

constexpr std::size_t kFieldsEach = 10;
constexpr std::size_t kFieldPipeline = 16;
constexpr int kDay = 86'400;

std::string hash_name(std::size_t item) {
  return fmt::format("key:{:08}", item);
}
std::string small_field(std::size_t number) {
  return fmt::format("field:{}", number % kFieldsEach);
}
std::string ten_bytes(std::size_t number) {
  return fmt::format("e:{:08}", number);
}

Operation set_with_deadline(std::size_t item, std::size_t other) {
  return {command("HSETEX", hash_name(item), "EX", kDay, "FIELDS", 1, small_field(other),
                  ten_bytes(other))};
}

Operation renew_deadline(std::size_t item, std::size_t other) {
  return {command("HEXPIRE", hash_name(item), kDay, "FIELDS", 1, small_field(other))};
}

Operation fill_small_hash(std::size_t item) {
  test::Command words = command("HSETEX", hash_name(item), "EX", kDay, "FIELDS", kFieldsEach);
  for (std::size_t i = 0; i < kFieldsEach; ++i)
    words.insert(words.end(), {small_field(i), ten_bytes(item + i)});
  return {words};
}

Operation add_to_large_hash(std::size_t item) {
  return {command("HSETEX", "large", "EX", kDay, "FIELDS", 1, ten_bytes(item), ten_bytes(item))};
}

constexpr Dataset kSmallHashes{"ten-field hashes", 100'000, fill_small_hash};
constexpr Dataset kLargeHash{"fields of one hash", 1'000'000, add_to_large_hash};

// Cairn is first. The ratio is to the best of the others.
void print_figures(std::string_view name, const std::vector<double>& figures,
                   std::string_view target, bool (*meets)(double ratio), bool is_more_better) {
  fmt::print("{:<42}", name);
  for (const double figure : figures) fmt::print("{:>12.0f}", figure);
  if (figures.size() > 1) {
    const auto [least, most] = std::ranges::minmax(std::span(figures).subspan(1));
    const double ratio = figures[0] / (is_more_better ? most : least);
    fmt::print("  {:.2f}x {}", ratio, verdict(std::string(target), meets(ratio)));
  }
  fmt::print("\n");
  std::fflush(stdout);
}

std::deque<Contender> load_each(const std::vector<Peer>& servers, const Dataset& dataset,
                                std::size_t size, int core) {
  std::deque<Contender> all;
  std::vector<double> bytes;
  for (const Peer& server : servers) {
    const test::Command flags = all.empty() ? command("--threads", 1) : test::Command();
    all.emplace_back(test::ServerOptions{.program = server.program, .flags = flags, .cpu = core},
                     dataset)
        .load(dataset, size);
    bytes.push_back(static_cast<double>(all.back().loaded_bytes()) / static_cast<double>(size));
  }
  print_figures(
      fmt::format("{}: resident bytes each", dataset.name), bytes, "<= 1x",
      [](double ratio) { return ratio <= 1; }, false);
  return all;
}

void compare_rates(std::string_view name, std::deque<Contender>& all, Tape tape,
                   const Options& options) {
  std::vector<std::vector<Sample>> samples(all.size());
  for (int run = 0; run < options.runs; ++run) {
    for (std::size_t i = 0; i < all.size(); ++i)
      samples[i].push_back(all[i].measure(tape, kFieldPipeline, options.duration));
  }
  std::vector<double> rates(all.size());
  std::ranges::transform(samples, rates.begin(),
                         [](const auto& its) { return median(its, &Sample::rate); });
  print_figures(name, rates, ">= 1.5x", [](double ratio) { return ratio >= 1.5; }, true);
}

// Gives all the fields one deadline, and reads one of them until the hash is gone.
Milliseconds longest_wait_in_expiry(const test::ServerProcess& server, std::size_t fields) {
  constexpr std::size_t kPerRequest = 1000;
  test::Client client = server.client();
  const auto time_to_prepare = std::chrono::milliseconds(100 + (fields / 200));
  const auto deadline = std::chrono::floor<std::chrono::milliseconds>(
      std::chrono::system_clock::now() + time_to_prepare);
  for (std::size_t first = 0; first < fields; first += kPerRequest) {
    const std::size_t count = std::min(kPerRequest, fields - first);
    test::Command request =
        command("HPEXPIREAT", "large", deadline.time_since_epoch().count(), "FIELDS", count);
    for (std::size_t i = 0; i < count; ++i) request.push_back(ten_bytes(first + i));
    client(request);
  }
  Milliseconds longest{};
  for (bool exists = true; exists;) {
    const auto start = Clock::now();
    exists = client.pipeline({{"HGET", "large", ten_bytes(0)}, {"EXISTS", "large"}})[1] == 1;
    longest = std::max<Milliseconds>(longest, Clock::now() - start);
  }
  return longest;
}

}  // namespace

void measure_field_expiry(const Options& options, int core) {
  constexpr double kLongestWait = 20;
  std::vector<Peer> servers = installed_peers();
  servers[0] = {"Cairn",
                test::server_program()};  // in place of Redis 7.0, which has no such fields
  fmt::print("\n{:<42}", "Fields with deadlines");
  for (const Peer& server : servers) fmt::print("{:>12}", server.name);
  fmt::print("\n");

  const std::size_t hashes = options.size_of(kSmallHashes);
  std::deque<Contender> all = load_each(servers, kSmallHashes, hashes, core);
  compare_rates("HSETEX/16, a second", all, record(set_with_deadline, hashes), options);
  compare_rates("HEXPIRE/16, a second", all, record(renew_deadline, hashes), options);

  const std::size_t fields = options.size_of(kLargeHash);
  all.clear();
  all = load_each(servers, kLargeHash, fields, core);
  const double wait = longest_wait_in_expiry(all[0].server(), fields).count();
  fmt::print("{:<42}{:>12.1f}  {}\n", "as they all expire: longest wait, ms", wait,
             verdict(fmt::format("<= {}", kLongestWait), wait <= kLongestWait));
}

}  // namespace cairn::bench
