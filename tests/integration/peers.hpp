#pragma once

#include <cstdlib>
#include <filesystem>
#include <string>
#include <vector>

#include "support/test.hpp"
#include "workload/dice.hpp"

// The servers that Cairn stands in for.
//
//   const Dialect dialect = GENERATE(Dialect::redis_8, Dialect::valkey_9);
//   if (!has_peer(dialect)) return;
//   const ServerProcess peer({.program = peer_program(dialect)});
namespace cairn::test {

inline std::string peer_program(Dialect dialect) {
  if (dialect == Dialect::redis_7) return kRedisServer;
  if (dialect == Dialect::cairn) return server_program();
  return source_path(dialect == Dialect::redis_8 ? "build/peers/redis/bin/redis-server"
                                                 : "build/peers/valkey/bin/valkey-server");
}

// Gives a server what it needs for all of a dialect's commands, and returns the dialect.
inline Dialect equip(Client& server, Dialect dialect) {
  if (dialect == Dialect::cairn) REQUIRE(server("MODULE", "LOAD", "histogram.so") == "OK");
  return dialect;
}

// The value of `rdb-dialect` whose files this peer reads.
inline std::string rdb_dialect_for(Dialect dialect) {
  return dialect == Dialect::valkey_9 ? "valkey" : "redis";
}

// Has Cairn spell its replies as this peer does.
inline void spell_as(Client& cairn, Dialect dialect) {
  if (dialect == Dialect::cairn) return;
  const char* newer = dialect == Dialect::redis_8 ? "redis-8" : "valkey-9";
  REQUIRE(cairn("CONFIG", "SET", "reply-spelling",
                dialect == Dialect::redis_7 ? "redis-7" : newer) == "OK");
}

// Only CI insists on the newer two, since installing them needs micromamba.
inline bool has_peer(Dialect dialect) {
  if (std::filesystem::exists(peer_program(dialect))) return true;
  REQUIRE(secure_getenv("CI") == nullptr);
  WARN("skipped: Redis 8.8 and Valkey 9.1 need micromamba");
  return false;
}

// Whether the server under test is a sanitized one, which is several times slower. A sanitizer
// looks for faults in Cairn and not in its answers, so one peer will do there.
inline bool is_sanitized_run() {
  return secure_getenv("TEST_BUILD_DIR") != nullptr;
}

// For GENERATE(from_range(peers_to_compare())). Redis 8.8 has the most commands.
inline const std::vector<Dialect>& peers_to_compare() {
  using enum Dialect;
  static const std::vector<Dialect> all{redis_7, redis_8, valkey_9};
  static const std::vector<Dialect> one{std::filesystem::exists(peer_program(redis_8)) ? redis_8
                                                                                       : redis_7};
  return is_sanitized_run() ? one : all;
}

inline constexpr int kFirstCairnSeed = 10'001;

// Likewise, the seeds for dialect_for_seed(): under a sanitizer, only the two for Redis 8.8. One
// for a second Cairn is added.
inline std::vector<int> seeds_for_peers(std::vector<int> all) {
  if (is_sanitized_run()) all = {5, 6};
  all.push_back(kFirstCairnSeed);
  return all;
}

// For a model that runs once for each seed. Of every eight, the first four are for Redis 7.0, the
// next two for Redis 8.8 and the last two for Valkey. Without those peers, it says so and
// takes 7.0. Those from kFirstCairnSeed are for a second Cairn.
inline Dialect dialect_for_seed(int seed) {
  if (seed >= kFirstCairnSeed) return Dialect::cairn;
  const int place = (seed - 1) % 8;
  if (place < 4) return Dialect::redis_7;
  const Dialect wanted = place < 6 ? Dialect::redis_8 : Dialect::valkey_9;
  return has_peer(wanted) ? wanted : Dialect::redis_7;
}

}  // namespace cairn::test

CATCH_REGISTER_ENUM(cairn::test::Dialect, cairn::test::Dialect::redis_7,
                    cairn::test::Dialect::redis_8, cairn::test::Dialect::valkey_9,
                    cairn::test::Dialect::cairn)
