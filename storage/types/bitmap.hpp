#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "storage/types/string.hpp"

// A string seen as bits. Bit 0 is the highest bit of the first byte.
namespace cairn::storage::bitmap {

// Bits [begin, end), all within the string.
struct Range {
  std::size_t begin = 0;
  std::size_t end = 0;
};

// An unsigned number of 1 to 64 bits, the highest first.
struct Field {
  std::size_t offset = 0;
  unsigned width = 1;

  std::size_t bytes_needed() const { return (offset + width + 7) / 8; }
};

// Which sources must have a bit for the result to have it.
enum class Operation : std::uint8_t {
  all,
  any,
  odd,
  invert,
  only_first,
  only_others,      // any but the first, which must lack it
  first_and_other,  // the first, and any of the others
  exactly_one,
};

// These need two sources or more.
constexpr bool compares_first_with_others(Operation operation) {
  return operation == Operation::only_first || operation == Operation::only_others ||
         operation == Operation::first_and_other;
}

std::size_t count(std::string_view bytes, Range range);
std::optional<std::size_t> find(std::string_view bytes, Range range, bool bit);

// Bits past the end read as 0. Writing there extends the string.
std::uint64_t read(std::string_view bytes, Field field);
void write(String::Editor& string, Field field, std::uint64_t value);

// As long as the longest source; the others are padded with zeros. `invert` takes one source.
std::string combine(Operation operation, std::span<const std::string_view> sources);

}  // namespace cairn::storage::bitmap
