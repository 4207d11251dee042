#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>
#include <utility>
#include <vector>

#include "protocol/words.hpp"
#include "storage/key.hpp"
#include "storage/lock_mode.hpp"

namespace cairn::server {

// What a command does with a key, as the flags of Redis's key specifications: one of kRO, kRW, kOW
// and kRM, and any of the rest.
using KeyUse = std::uint16_t;
inline constexpr KeyUse kRO = 1U << 0;
inline constexpr KeyUse kRW = 1U << 1;
inline constexpr KeyUse kOW = 1U << 2;
inline constexpr KeyUse kRM = 1U << 3;
inline constexpr KeyUse kAccess = 1U << 4;
inline constexpr KeyUse kUpdate = 1U << 5;
inline constexpr KeyUse kInsert = 1U << 6;
inline constexpr KeyUse kDelete = 1U << 7;
inline constexpr KeyUse kNotKey = 1U << 8;  // routed like a key, as a shard channel is
inline constexpr KeyUse kVariableFlags = 1U << 9;
inline constexpr KeyUse kIncomplete = 1U << 10;

// A Redis key specification: where some of a request's keys are. The command's name is position 0.
// Every request passed in must already fit its command's arity.
struct KeySpec {
  enum class Extent : std::uint8_t {
    range,    // up to `last`
    counted,  // a number comes first and says how many
    half,     // the first half of what remains
    unknown,  // only `find`, if given, can locate the keys
  };

  // Request positions [begin, end), every `step`.
  struct Span {
    std::size_t begin = 0;
    std::size_t end = 0;
  };

  KeyUse use = kRO;
  int first = 1;
  std::string_view keyword;  // if given, the keys follow it, and the search starts at `first`
  Extent extent = Extent::range;
  int last = 0;  // the last key's offset from the first, or if negative from the request's end
  int step = 1;
  Span (*find)(protocol::Words request) = nullptr;      // if given, it overrules the fields above
  KeyUse (*use_in)(protocol::Words request) = nullptr;  // if options can narrow `use`

  // Filled in by CommandTable.
  storage::LockMode lock = storage::LockMode::none;

  bool is_in_request() const { return extent != Extent::unknown || find != nullptr; }
  // Whether the command reads these keys' data, and leaves it as it is.
  bool is_source() const { return (use & (kRO | kAccess)) == (kRO | kAccess); }

  bool is_single() const {
    return last == 0 && extent == Extent::range && keyword.empty() && find == nullptr;
  }

  // The positions of the keys. Empty for a malformed request, which the command itself reports.
  Span locate(protocol::Words request) const;

  template <class Visit>
  void for_each(protocol::Words request, const Visit& visit) const {
    const auto [begin, end] = locate(request);
    for (std::size_t at = begin; at < end; at += step) visit(request[at]);
  }
};

constexpr KeySpec key(int position, KeyUse use) {
  return {.use = use, .first = position};
}

// `last` is a position too; -1 is the end of the request.
constexpr KeySpec keys(int first, int last, KeyUse use, int step = 1) {
  return {.use = use, .first = first, .last = last < 0 ? last : last - first, .step = step};
}

constexpr KeySpec counted_keys(int position_of_count, KeyUse use, int step = 1) {
  return {.use = use, .first = position_of_count, .extent = KeySpec::Extent::counted, .step = step};
}

constexpr KeySpec key_after(std::string_view keyword, int search_from, KeyUse use) {
  return {.use = use, .first = search_from, .keyword = keyword};
}

constexpr KeySpec half_after(std::string_view keyword, int search_from, KeyUse use) {
  return {use, search_from, keyword, KeySpec::Extent::half, -1};
}

// A key whose use depends on the options, as SET reads its key only with GET. `use` is the widest.
constexpr KeySpec variable_key(int position, KeyUse use, KeyUse (*use_in)(protocol::Words)) {
  return {.use = static_cast<KeyUse>(use | kVariableFlags), .first = position, .use_in = use_in};
}

// Keys that only code can find, such as the one after SORT's STORE. If `find` is null, the keys are
// not in the request at all, and the command needs kFindsKeys.
constexpr KeySpec keys_found_by(KeySpec::Span (*find)(protocol::Words), KeyUse use) {
  return {.use = use, .extent = KeySpec::Extent::unknown, .find = find};
}

// In a cluster, `name` tells clients where to send the request. Elsewhere its keys are `otherwise`.
inline std::vector<KeySpec> routed_by(storage::Sharding sharding, const KeySpec& name,
                                      std::vector<KeySpec> otherwise = {}) {
  return sharding == storage::Sharding::by_slot ? std::vector{name} : std::move(otherwise);
}

}  // namespace cairn::server
