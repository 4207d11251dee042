#pragma once

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <cstring>
#include <string_view>

#include <absl/container/inlined_vector.h>

#include "storage/key.hpp"

namespace cairn::storage {

// The value of a hash's field, and its deadline. Nearly every value is stored as it is, so a field
// without a deadline pays nothing. Otherwise the last byte is a tag, which UTF-8 never has:
//
//   | text | milliseconds since 2020, 5 bytes | kNear |
//   | text | milliseconds since 1970, 6 bytes | kFar  |
//   | text that happens to end in a tag       | kNone |
struct TimedValue {
  using Scratch = absl::InlinedVector<char, 96>;

  // Redis's limit, in the year 4199.
  static constexpr Instant kLatest{std::chrono::milliseconds((std::int64_t{1} << 46) - 1)};

  static TimedValue read(std::string_view stored) {
    if (!ends_in_tag(stored)) return {stored, std::nullopt};
    if (stored.back() == kNear) return split<kNearBytes>(stored, kNearEpoch);
    if (stored.back() == kFar) return split<kFarBytes>(stored, Instant());
    return {stored.substr(0, stored.size() - 1), std::nullopt};
  }

  // The form to store, which points to `text` or into `scratch`.
  std::string_view write(Scratch& scratch) const {
    if (!deadline && !ends_in_tag(text)) return text;
    scratch.assign(text.begin(), text.end());
    if (deadline) {
      const Instant time = std::clamp(*deadline, Instant(std::chrono::milliseconds(1)), kLatest);
      const bool is_near =
          time >= kNearEpoch && (time - kNearEpoch).count() >> (8 * kNearBytes) == 0;
      const std::int64_t count = (time - (is_near ? kNearEpoch : Instant())).count();
      const auto* bytes = reinterpret_cast<const char*>(&count);
      scratch.insert(scratch.end(), bytes, bytes + (is_near ? kNearBytes : kFarBytes));
      scratch.push_back(is_near ? kNear : kFar);
    } else {
      scratch.push_back(kNone);
    }
    return {scratch.data(), scratch.size()};
  }

  bool has_expired(Instant now) const { return deadline && now > *deadline; }

  std::string_view text;
  Deadline deadline;

 private:
  static constexpr char kNear = '\xf9';
  static constexpr char kFar = '\xfa';
  static constexpr char kNone = '\xfb';
  static constexpr std::size_t kNearBytes = 5;  // which reach to 2054
  static constexpr std::size_t kFarBytes = 6;
  static constexpr Instant kNearEpoch = std::chrono::sys_days(std::chrono::year(2020) / 1 / 1);

  static bool ends_in_tag(std::string_view bytes) {
    return !bytes.empty() && bytes.back() >= kNear && bytes.back() <= kNone;
  }
  template <std::size_t Bytes>
  static TimedValue split(std::string_view stored, Instant epoch) {
    stored.remove_suffix(Bytes + 1);
    std::uint32_t low = 0;
    std::uint16_t high = 0;
    std::memcpy(&low, stored.data() + stored.size(), sizeof low);
    std::memcpy(&high, stored.data() + stored.size() + sizeof low, Bytes - sizeof low);
    return {stored, epoch + std::chrono::milliseconds(std::int64_t{high} << 32 | low)};
  }
};

}  // namespace cairn::storage
