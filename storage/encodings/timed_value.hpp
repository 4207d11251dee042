#pragma once

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <cstring>
#include <string>
#include <string_view>

#include "storage/key.hpp"

namespace cairn::storage {

// The value of a hash's field, and its deadline. Nearly every value is stored as it is, so a field
// without a deadline pays nothing. One that has a deadline gets a suffix:
//
//   | text | deadline in milliseconds, 6 bytes | tag, 2 bytes |
//
// So does the rare text that happens to end in the tag, with 0 as its deadline.
struct TimedValue {
  static constexpr std::size_t kSuffixBytes = 8;
  // Redis's limit, in the year 4199.
  static constexpr Instant kLatest{std::chrono::milliseconds((std::int64_t{1} << 46) - 1)};

  static TimedValue read(std::string_view stored) {
    if (!has_suffix(stored)) return {stored, std::nullopt};
    const std::string_view text = stored.substr(0, stored.size() - kSuffixBytes);
    const auto time = static_cast<std::int64_t>(suffix_of(stored) % (1ULL << kTagShift));
    return {text, time != 0 ? Deadline(Instant(std::chrono::milliseconds(time))) : std::nullopt};
  }

  // The form to store, which points to `text` or into `scratch`.
  std::string_view write(std::string& scratch) const {
    if (!deadline && !has_suffix(text)) return text;
    const Instant earliest(std::chrono::milliseconds(1));
    const std::uint64_t time =
        deadline ? std::clamp(*deadline, earliest, kLatest).time_since_epoch().count() : 0;
    const std::uint64_t suffix = kTag << kTagShift | time;
    scratch.assign(text).append(reinterpret_cast<const char*>(&suffix), kSuffixBytes);
    return scratch;
  }

  bool has_expired(Instant now) const { return deadline && now > *deadline; }

  std::string_view text;
  Deadline deadline;

 private:
  static constexpr std::uint64_t kTag = 0xfec1;  // bytes that UTF-8 never has
  static constexpr unsigned kTagShift = 48;

  static std::uint64_t suffix_of(std::string_view stored) {
    std::uint64_t suffix = 0;
    std::memcpy(&suffix, stored.data() + stored.size() - kSuffixBytes, kSuffixBytes);
    return suffix;
  }
  static bool has_suffix(std::string_view stored) {
    return stored.size() >= kSuffixBytes && suffix_of(stored) >> kTagShift == kTag;
  }
};

}  // namespace cairn::storage
