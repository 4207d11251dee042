#include "bench/workloads.hpp"

#include <string>

#include <fmt/core.h>

namespace cairn::bench {
namespace {

using test::command;

// So large that no run is refused a transfer.
constexpr int kOpeningBalance = 1'000'000'000;

// Both are 12 bytes long.
std::string key(std::size_t item) {
  return fmt::format("key:{:08}", item);
}
std::string account(std::size_t item) {
  return fmt::format("acct:{:07}", item);
}

std::string value(std::size_t item) {
  return fmt::format("value:{:026}", item);  // 32 bytes
}

Operation get(std::size_t item, std::size_t /*other*/) {
  return {command("GET", key(item))};
}

Operation set(std::size_t item, std::size_t other) {
  return {command("SET", key(item), value(other))};
}

Operation transfer(std::size_t item, std::size_t other) {
  return {command("TRANSFER", account(item), account(other), 1)};
}

Operation create_string(std::size_t item) {
  return set(item, item);
}

Operation open_account(std::size_t item) {
  return {command("SET", account(item), kOpeningBalance)};
}

// The example plugin's Transfer, step for step. A script cannot roll back, so it undoes by hand.
constexpr LuaScript kLuaTransfer{.source = R"(
  local amount = tonumber(ARGV[1])
  if not amount or amount <= 0 then return redis.error_reply('ERR amount must be positive') end
  redis.call('INCRBY', KEYS[2], ARGV[1])
  local left = redis.call('DECRBY', KEYS[1], ARGV[1])
  if left >= 0 then return left end
  redis.call('INCRBY', KEYS[1], ARGV[1])
  redis.call('DECRBY', KEYS[2], ARGV[1])
  return redis.error_reply('INSUFFICIENT balance too low')
)",
                                 .keys = 2};

constexpr Dataset kStrings{"strings", 1'000'000, create_string, 80};
constexpr Dataset kAccounts{"accounts", 100'000, open_account};

constexpr Workload kWorkloads[] = {
    {"GET", 1, 0.95, &kStrings, get},
    {"GET", 16, 2, &kStrings, get},
    {"GET", 64, {}, &kStrings, get},
    {"SET", 1, {}, &kStrings, set},
    {"SET", 16, 2, &kStrings, set},
    {"SET", 64, {}, &kStrings, set},
    {"TRANSFER", 1, {}, &kAccounts, transfer, &kLuaTransfer},
    {"TRANSFER", 16, 3.5, &kAccounts, transfer, &kLuaTransfer},
};

}  // namespace

std::span<const Workload> workloads() {
  return kWorkloads;
}

}  // namespace cairn::bench
