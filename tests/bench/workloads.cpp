#include "bench/workloads.hpp"

#include <algorithm>
#include <string>

#include <fmt/core.h>

namespace cairn::bench {
namespace {

using test::command;

// So large that no run is refused a transfer.
constexpr int kOpeningBalance = 500'000'000;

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

template <std::size_t Kilobytes>
Operation set_large(std::size_t item, std::size_t other) {
  return {command("SET", key(item),
                  std::string(Kilobytes * 1024, static_cast<char>('a' + other % 26)))};
}

Operation transfer(std::size_t item, std::size_t other) {
  return {command("TRANSFER", account(item), account(other), 1)};
}

Operation refused_transfer(std::size_t item, std::size_t other) {
  const std::size_t payee = other == item ? item ^ 1 : other;
  return {command("TRANSFER", account(item), account(payee), 2 * kOpeningBalance)};
}

// No run is that long. The times differ, so that deadlines move both ways.
std::size_t time_to_live(std::size_t other) {
  return 100'000 + (other % 100'000);
}

Operation set_ex(std::size_t item, std::size_t other) {
  return {command("SET", key(item), value(other), "EX", time_to_live(other))};
}

Operation expire(std::size_t item, std::size_t other) {
  return {command("EXPIRE", key(item), time_to_live(other))};
}

Operation mget(std::size_t item, std::size_t other) {
  test::Command words{"MGET"};
  for (std::size_t i = 1; i <= 10; ++i)
    words.push_back(account((item * i + other) % (std::max(item, other) + 1)));
  return {words};
}

Operation exec(std::size_t item, std::size_t other) {
  return {{"MULTI"}, {"DECR", account(item)}, {"INCR", account(other)}, {"EXEC"}};
}

// A command that is the same for each item but for its key, which comes after the first word.
template <const auto& Words, std::string (*Name)(std::size_t) = key>
Operation on_key(std::size_t item, std::size_t /*other*/ = 0) {
  test::Command words(std::begin(Words), std::end(Words));
  words.insert(words.begin() + 1, Name(item));
  return {words};
}

template <const auto& Words>
Operation create(std::size_t item) {
  return on_key<Words>(item);
}

template <const auto& Words>
Operation keyless(std::size_t /*item*/, std::size_t /*other*/) {
  return {{std::begin(Words), std::end(Words)}};
}

constexpr const char* kWrongType[] = {"LPUSH", "a"};
constexpr const char* kIncr[] = {"INCR"};
constexpr const char* kPublish[] = {"PUBLISH", "message"};
constexpr const char* kHgetall[] = {"HGETALL"};
constexpr const char* kDbsize[] = {"DBSIZE"};
constexpr const char* kRandomKey[] = {"RANDOMKEY"};
constexpr const char* kInfo[] = {"INFO"};
constexpr const char* kThreeLetters[] = {"RPUSH", "a", "b", "c"};
constexpr const char* kFiveLetters[] = {"SADD", "a", "b", "c", "d", "e"};
constexpr const char* kFiveScores[] = {"ZADD", "1", "a", "2", "b", "3", "c", "4", "d", "5", "e"};
constexpr const char* kLrange[] = {"LRANGE", "0", "-1"};
constexpr const char* kSismember[] = {"SISMEMBER", "c"};
constexpr const char* kZscore[] = {"ZSCORE", "c"};

Operation create_string(std::size_t item) {
  return set(item, item);
}

Operation open_account(std::size_t item) {
  return {command("SET", account(item), kOpeningBalance)};
}

// Both read two accounts and write both, unless another client got between.
Operation txn(std::size_t item, std::size_t other) {
  const std::string from = account(item);
  const std::string to = account(other);
  return {{"TXN", "BEGIN"},
          {"GET", from},
          {"GET", to},
          command("SET", from, kOpeningBalance),
          command("SET", to, kOpeningBalance),
          {"TXN", "COMMIT"}};
}

Operation watched_exec(std::size_t item, std::size_t other) {
  const std::string from = account(item);
  const std::string to = account(other);
  return {{"WATCH", from, to},
          {"GET", from},
          {"GET", to},
          {"MULTI"},
          command("SET", from, kOpeningBalance),
          command("SET", to, kOpeningBalance),
          {"EXEC"}};
}

constexpr std::size_t kElements = 10;

// Ten bytes.
std::string element(std::size_t number) {
  return fmt::format("e:{:08}", number);
}

std::string field(std::size_t number) {
  return fmt::format("field:{}", number % kElements);
}

Operation create_hash(std::size_t item) {
  test::Command words{"HSET", key(item)};
  for (std::size_t i = 0; i < kElements; ++i)
    words.insert(words.end(), {field(i), element(item + i)});
  return {words};
}

Operation create_collection(const char* verb, std::size_t item) {
  test::Command words{verb, key(item)};
  for (std::size_t i = 0; i < kElements; ++i) words.push_back(element(item + i));
  return {words};
}

Operation hset(std::size_t item, std::size_t other) {
  return {{"HSET", key(item), field(other), element(other)}};
}

Operation push_and_pop(std::size_t item, std::size_t other) {
  return {{"LPUSH", key(item), element(other)}, {"LPOP", key(item)}};
}

// Without the SREM, it would soon be adding only members that are there.
Operation add_and_remove(std::size_t item, std::size_t other) {
  return {{"SADD", key(item), account(other)}, {"SREM", key(item), account(other)}};
}

Operation zadd(std::size_t item, std::size_t other) {
  return {command("ZADD", "board", other, key(item))};
}

Operation zrange(std::size_t item, std::size_t /*other*/) {
  return {command("ZRANGE", "board", item, item + kElements - 1)};
}

Operation xadd(std::size_t item, std::size_t other) {
  return {{"XADD", key(item), "*", "field", element(other)}};
}

Operation pfadd(std::size_t item, std::size_t other) {
  return {{"PFADD", key(item), element(other)}};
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

constexpr LuaScript kUndeclaredTransfer{.source = R"(
  local amount = tonumber(ARGV[3])
  if not amount or amount <= 0 then return redis.error_reply('ERR amount must be positive') end
  redis.call('INCRBY', ARGV[2], ARGV[3])
  local left = redis.call('DECRBY', ARGV[1], ARGV[3])
  if left >= 0 then return left end
  redis.call('INCRBY', ARGV[1], ARGV[3])
  redis.call('DECRBY', ARGV[2], ARGV[3])
  return redis.error_reply('INSUFFICIENT balance too low')
)"};

constexpr Dataset kStrings{"strings", 1'000'000, create_string, 64};
constexpr Dataset kExpiring{"strings with deadlines", 1'000'000,
                            [](std::size_t item) { return set_ex(item, item); }, 80};
constexpr Dataset kTinyLists{"lists of three letters", 1'000'000, create<kThreeLetters>, 56};
constexpr Dataset kTinySets{"sets of five letters", 1'000'000, create<kFiveLetters>, 64};
constexpr Dataset kTinySortedSets{"sorted sets of five", 1'000'000, create<kFiveScores>, 72};
constexpr Dataset kSketches{"HyperLogLogs", 10'000,
                            [](std::size_t item) { return pfadd(item, item); }};
constexpr Dataset kAccounts{"accounts", 100'000, open_account};
constexpr Dataset kHashes{"ten-field hashes", 100'000, create_hash, 245};
constexpr Dataset kLists{"ten-element lists", 100'000,
                         [](std::size_t item) { return create_collection("RPUSH", item); }};
constexpr Dataset kSets{"ten-member sets", 100'000,
                        [](std::size_t item) { return create_collection("SADD", item); }};
constexpr Dataset kBoard{"members of one sorted set",
                         1'000'000,
                         [](std::size_t item) { return zadd(item, item * 7919 % 1'000'003); },
                         {},
                         true};
constexpr Dataset kStreams{"streams", 10'000, [](std::size_t item) { return xadd(item, item); }};

constexpr Dataset kSyncedAlways{.name = "strings, with appendfsync always,",
                                .size = 100'000,
                                .fill = create_string,
                                .appendfsync = "always"};
constexpr Dataset kSyncedEachSecond{.name = "strings, with appendfsync everysec,",
                                    .size = 100'000,
                                    .fill = create_string,
                                    .appendfsync = "everysec"};

constexpr Dataset kReplicated{.name = "strings, with a replica,",
                              .size = 100'000,
                              .fill = create_string,
                              .has_replica = true};
constexpr Dataset kCrowded{.name = "strings, with 5,000 connections,",
                           .size = 100'000,
                           .fill = create_string,
                           .connections = 5000};
// Neither server has room for half, so nearly every SET adds a key and evicts another.
constexpr Dataset kOverfull{.name = "strings, with maxmemory 32mb and allkeys-lru,",
                            .size = 1'000'000,
                            .fill = create_string,
                            .eviction_policy = "allkeys-lru"};
constexpr Dataset kMedium{"strings of 16 KB", 10'000,
                          [](std::size_t item) { return set_large<16>(item, item); }};
constexpr Dataset kLarge{"strings of 1 MB", 200,
                         [](std::size_t item) { return set_large<1024>(item, item); }};

constexpr Workload plain(std::string_view name, std::size_t pipeline, double min_ratio,
                         decltype(Workload::operation) operation) {
  return {.name = name,
          .pipeline = pipeline,
          .min_ratio = min_ratio,
          .dataset = &kStrings,
          .operation = operation,
          .shows_limit = true};
}

constexpr Workload kWorkloads[] = {
    plain("GET", 1, 1.15, get),
    plain("GET", 16, 2.1, get),
    plain("GET", 64, 3, get),
    plain("SET", 1, 1.15, set),
    plain("SET", 16, 2.1, set),
    plain("SET", 64, 3.4, set),
    {.name = "WRONGTYPE",
     .pipeline = 16,
     .min_ratio = 1.2,
     .dataset = &kStrings,
     .operation = on_key<kWrongType>,
     .replies = Replies::errors},
    {"DBSIZE", 16, 1, &kStrings, keyless<kDbsize>},
    {"RANDOMKEY", 16, 1, &kStrings, keyless<kRandomKey>},
    {"INFO", 16, 1, &kStrings, keyless<kInfo>},
    {"EXPIRE", 16, 1.6, &kExpiring, expire},
    {"SET-EX", 16, 1.8, &kExpiring, set_ex},
    {"GET-16KB", 1, 1, &kMedium, get},
    {"SET-16KB", 1, 1, &kMedium, set_large<16>},
    {"GET-1MB", 1, 1, &kLarge, get},
    {"SET-1MB", 1, 1, &kLarge, set_large<1024>},
    {"GET-5000", 1, 1, &kCrowded, get},
    {"SET-5000", 1, 1, &kCrowded, set},
    {"TRANSFER", 1, {}, &kAccounts, transfer, &kLuaTransfer},
    {"TRANSFER", 16, 5, &kAccounts, transfer, &kLuaTransfer},
    {"TRANSFER", 64, {}, &kAccounts, transfer, &kLuaTransfer},
    {"TRANSFER-refused", 16, 2, &kAccounts, refused_transfer, &kLuaTransfer, nullptr, nullptr,
     Replies::errors},
    {"EVALSHA", 16, 2, &kAccounts, transfer, &kLuaTransfer, nullptr, &kLuaTransfer},
    // Against the same script in Redis as the row above, so that the two ratios compare.
    {"EVALSHA-ARGV", 16, 1.2, &kAccounts, transfer, &kLuaTransfer, nullptr, &kUndeclaredTransfer},
    // Now and then two connections choose the same account, and one of them meets a conflict.
    {"TXN", 16, 1, &kAccounts, txn, nullptr, watched_exec, nullptr, Replies::any},
    {"INCR", 16, 2, &kAccounts, on_key<kIncr, account>},
    {"EXEC", 16, 2, &kAccounts, exec},
    {"MGET", 16, 2, &kAccounts, mget},
    {"PUBLISH", 16, 2, &kAccounts, on_key<kPublish>},
    {"PFADD", 16, 2, &kSketches, pfadd},
    {"HSET", 16, 1.7, &kHashes, hset},
    {"HGETALL", 16, 1.7, &kHashes, on_key<kHgetall>},
    {"LRANGE", 16, 1, &kTinyLists, on_key<kLrange>},
    {"SISMEMBER", 16, 1, &kTinySets, on_key<kSismember>},
    {"ZSCORE", 16, 1, &kTinySortedSets, on_key<kZscore>},
    {"LPUSH+LPOP", 16, 1.5, &kLists, push_and_pop},
    {"SADD+SREM", 16, 1.5, &kSets, add_and_remove},
    {"ZADD", 16, 1.5, &kBoard, zadd},
    {"ZRANGE", 16, 1.5, &kBoard, zrange},
    {"XADD", 16, 2, &kStreams, xadd},
    {"SET-always", 1, 1, &kSyncedAlways, set},
    {"SET-always", 16, 1, &kSyncedAlways, set},
    {"SET-everysec", 1, {}, &kSyncedEachSecond, set},
    {"SET-everysec", 16, 2, &kSyncedEachSecond, set},
    {"SET-replica", 16, 1.5, &kReplicated, set},
    {"SET-evicting", 16, {}, &kOverfull, set},
};

}  // namespace

std::span<const Workload> workloads() {
  return kWorkloads;
}

const Workload& find_workload(std::string_view name) {
  return *std::ranges::find(kWorkloads, name, &Workload::name);
}

}  // namespace cairn::bench
