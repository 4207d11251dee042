#include "storage/types/bitmap.hpp"

#include <algorithm>
#include <array>
#include <cstring>
#include <functional>

namespace cairn::storage::bitmap {
namespace {

using Word = std::uint64_t;
constexpr std::size_t kWordBits = 64;

Word load(const char* bytes) {
  Word word = 0;
  std::memcpy(&word, bytes, sizeof word);
  return word;
}

bool bit_at(std::string_view bytes, std::size_t at) {
  return at / 8 < bytes.size() && (static_cast<std::uint8_t>(bytes[at / 8]) << at % 8 & 0x80) != 0;
}

// The whole words from bit `at` to the end of the range, or none unless it starts a byte.
std::string_view words_from(std::string_view bytes, std::size_t at, Range range) {
  if (at % 8 != 0 || at + kWordBits > range.end) return {};
  return bytes.substr(at / 8, (range.end - at) / kWordBits * sizeof(Word));
}

// The compiler vectorizes this. std::popcount would be a call, on the baseline of x86-64.
Word ones_in(Word word) {
  word -= word >> 1 & 0x5555555555555555;
  word = (word & 0x3333333333333333) + (word >> 2 & 0x3333333333333333);
  word = (word + (word >> 4)) & 0x0f0f0f0f0f0f0f0f;
  for (const int shift : {8, 16, 32}) word += word >> shift;
  return word & 0xff;
}

template <class Merge>
void merge_into(char* result, std::string_view source, Merge merge) {
  std::size_t at = 0;
  for (; at + sizeof(Word) <= source.size(); at += sizeof(Word)) {
    const Word word = merge(load(result + at), load(&source[at]));
    std::memcpy(result + at, &word, sizeof word);
  }
  for (; at < source.size(); ++at) result[at] = static_cast<char>(merge(result[at], source[at]));
}

// For the operations that set the first source against the union of the others.
std::string combine_with_others(Operation operation, std::span<const std::string_view> sources) {
  const std::string_view first = sources[0];
  std::string result = combine(Operation::any, sources.subspan(1));
  if (result.size() < first.size()) result.resize(first.size());
  if (operation == Operation::only_others) {
    merge_into(result.data(), first, [](auto others, auto own) { return others & ~own; });
    return result;
  }
  if (operation == Operation::only_first) {
    merge_into(result.data(), first, [](auto others, auto own) { return own & ~others; });
  } else {
    merge_into(result.data(), first, std::bit_and());
  }
  std::ranges::fill(std::span(result).subspan(first.size()), '\0');
  return result;
}

std::string in_exactly_one(std::span<const std::string_view> sources) {
  const std::size_t size = std::ranges::max(sources, {}, &std::string_view::size).size();
  std::string once(size, '\0');
  std::string again(size, '\0');
  for (const std::string_view source : sources) {
    // Plain pointers, so that the compiler can vectorize the loop.
    char* const seen = once.data();
    char* const repeated = again.data();
    for (std::size_t at = 0; at < source.size(); ++at) {
      repeated[at] = static_cast<char>(repeated[at] | (seen[at] & source[at]));
      seen[at] = static_cast<char>((seen[at] | source[at]) & ~repeated[at]);
    }
  }
  return once;
}

}  // namespace

std::size_t count(std::string_view bytes, Range range) {
  std::size_t ones = 0;
  for (std::size_t at = range.begin; at < range.end; ++at) {
    const std::string_view words = words_from(bytes, at, range);
    for (std::size_t i = 0; i < words.size(); i += sizeof(Word)) ones += ones_in(load(&words[i]));
    at += 8 * words.size();
    if (at < range.end && bit_at(bytes, at)) ++ones;
  }
  return ones;
}

std::optional<std::size_t> find(std::string_view bytes, Range range, bool bit) {
  const Word without = bit ? 0 : ~Word{0};
  for (std::size_t at = range.begin; at < range.end; ++at) {
    const std::string_view words = words_from(bytes, at, range);
    std::size_t skipped = 0;
    while (skipped < words.size() && load(&words[skipped]) == without) skipped += sizeof(Word);
    at += 8 * skipped;
    if (at < range.end && bit_at(bytes, at) == bit) return at;
  }
  return std::nullopt;
}

std::uint64_t read(std::string_view bytes, Field field) {
  std::uint64_t value = 0;
  for (unsigned i = 0; i < field.width; ++i) {
    value = value << 1 | (bit_at(bytes, field.offset + i) ? 1 : 0);
  }
  return value;
}

void write(String::Editor& string, Field field, std::uint64_t value) {
  const std::size_t first = field.offset / 8;
  const std::size_t size = field.bytes_needed() - first;
  std::array<char, sizeof value + 1> patch{};
  if (first < string.text().size()) string.text().copy(patch.data(), size, first);
  for (std::size_t at = field.offset % 8 + field.width; at-- > field.offset % 8; value >>= 1) {
    const int mask = 0x80 >> at % 8;
    char& byte = patch[at / 8];
    byte = static_cast<char>((value & 1) != 0 ? byte | mask : byte & ~mask);
  }
  string.write(first, {patch.data(), size});
}

std::string combine(Operation operation, std::span<const std::string_view> sources) {
  if (operation == Operation::exactly_one) return in_exactly_one(sources);
  if (compares_first_with_others(operation)) return combine_with_others(operation, sources);
  const auto [shortest, longest] = std::ranges::minmax(sources, {}, &std::string_view::size);
  const std::size_t reach = (operation == Operation::all ? shortest : longest).size();
  std::string result(longest.size(), '\0');
  if (operation == Operation::all || operation == Operation::invert) {
    std::fill_n(result.begin(), reach, '\xff');
  }
  for (const std::string_view source : sources) {
    if (operation == Operation::all) {
      merge_into(result.data(), source.substr(0, reach), std::bit_and());
    } else if (operation == Operation::any) {
      merge_into(result.data(), source, std::bit_or());
    } else {
      merge_into(result.data(), source, std::bit_xor());
    }
  }
  return result;
}

}  // namespace cairn::storage::bitmap
