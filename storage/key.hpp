#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <optional>
#include <string_view>

#include "storage/slot.hpp"

namespace cairn::storage {

using Db = std::uint32_t;
using Instant = std::chrono::sys_time<std::chrono::milliseconds>;
using Deadline = std::optional<Instant>;

// Enough that threads rarely meet, and few enough that taking them all costs microseconds.
inline constexpr std::size_t kShardCount = 1024;

// Seeded at start-up, so that clients cannot choose names that collide.
std::uint64_t hash_bytes(std::string_view bytes);

// As ==, but with no call for the short texts that most names are.
inline bool same_name(std::string_view a, std::string_view b) {
  constexpr std::size_t kWord = 8;
  if (a.size() != b.size()) return false;
  if (a.size() < kWord || a.size() > 2 * kWord) return a == b;
  const std::size_t last = a.size() - kWord;
  return std::memcmp(a.data(), b.data(), kWord) == 0 &&
         std::memcmp(a.data() + last, b.data() + last, kWord) == 0;
}

// What picks a key's shard. In a cluster it is the slot, so that a slot's keys have one lock, and
// are found without going through the others' shards.
enum class Sharding : std::uint8_t { by_hash, by_slot };

// A name and its hash, whose bits are shared out so that no two uses depend on each other:
//
//   0-7 the tag in a bucket | 8-39 the position in a table | 40-63 which table
//
// A key of a database needs the store's Sharding to have the right table: see Store::key().
struct Key {
  explicit Key(std::string_view text) : name(text), hash(hash_bytes(text)) {}
  Key(std::string_view text, Sharding sharding) : Key(text) {
    if (sharding == Sharding::by_slot)
      hash = hash % (1ULL << 40) | std::uint64_t{slot_of(text)} << 40;
  }
  constexpr Key(std::string_view text, std::uint64_t its_hash) : name(text), hash(its_hash) {}

  std::uint8_t tag() const { return static_cast<std::uint8_t>(hash); }
  std::uint32_t position() const { return static_cast<std::uint32_t>(hash >> 8); }
  std::size_t shard() const { return (hash >> 40) % kShardCount; }
  // Only under Sharding::by_slot.
  Slot slot() const { return (hash >> 40) % kSlotCount; }
  // Where SCAN meets it.
  std::uint64_t cursor() const { return std::uint64_t{shard()} << 32 | position(); }

  std::string_view name;
  std::uint64_t hash;
};

}  // namespace cairn::storage
