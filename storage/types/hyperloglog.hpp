#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <optional>
#include <string>
#include <string_view>

#include "storage/types/string.hpp"

// A string seen as a HyperLogLog sketch, in Redis's layout:
//
//   | "HYLL" | 0 dense, 1 sparse | 3 unused bytes | cached count, 8 bytes | registers |
//
// The count is little-endian, and stale if its top bit is set. Dense registers take 6 bits each,
// from the low end of each byte. Sparse ones are runs:
//
//   00llllll            1 to 64 zeros
//   01llllll llllllll   1 to 16384 zeros
//   1vvvvvll            1 to 4 registers of rank 1 to 32
//
// Clients can write any bytes, so nothing here trusts more than is_sketch() has checked.
namespace cairn::storage::hll {

inline constexpr std::size_t kRegisterCount = 16384;
using Registers = std::array<std::uint8_t, kRegisterCount>;

// That a register is at least `rank`.
struct Observation {
  std::size_t index;
  std::uint8_t rank;
};

enum class Outcome : std::uint8_t { unchanged, raised, corrupt };

Observation observe(std::string_view element);
std::uint64_t estimate(const Registers& registers);

std::string empty_sketch();
// Whether the header is sound. The functions below need that.
bool is_sketch(std::string_view bytes);
bool is_dense(std::string_view sketch);
// Nothing if it is corrupt. Readers cannot store a count in the sketch, as Redis does, so recent
// ones are remembered aside.
std::optional<std::uint64_t> count(std::string_view sketch);

// A sparse sketch's runs, as PFDEBUG DECODE shows them: "Z:12711 v:2,1 z:40".
std::string describe_runs(std::string_view sketch);

// These return false if the sketch is corrupt.
bool merge_into(Registers& registers, std::string_view sketch);
bool make_dense(std::string& sketch);

// Makes a sparse sketch dense rather than let it outgrow `sparse_max_bytes`.
Outcome record(std::string& sketch, Observation seen, std::size_t sparse_max_bytes);
void mark_count_stale(std::string& sketch);

// Records in a stored sketch, touching only the bytes that change. Returns whether any did.
bool record_in_dense(String::Editor& sketch, Observation seen);

// Visits the registers that are not zero. Most of a small sketch's are, so it skips those by the
// word.
void for_each_raised(const Registers& registers, const auto& visit) {
  for (std::size_t first = 0; first < kRegisterCount; first += sizeof(std::uint64_t)) {
    std::uint64_t word = 0;
    std::memcpy(&word, &registers[first], sizeof word);
    if (word == 0) continue;
    for (std::size_t index = first; index < first + sizeof word; ++index) {
      if (registers[index] != 0) visit(Observation{index, registers[index]});
    }
  }
}

}  // namespace cairn::storage::hll
