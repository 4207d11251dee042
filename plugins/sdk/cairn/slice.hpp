#pragma once

#include <charconv>
#include <cmath>
#include <cstdint>
#include <string_view>

#include <cairn/abi.h>
#include <cairn/error.hpp>

namespace cairn {

// Bytes that the server owns: an argument, or an entry in the scratch buffer. A Slice is valid
// until the call ends, or until the scratch buffer is rewound over it.
using Slice = std::string_view;

// Checked conversions, which throw Error with Redis's texts.
inline std::int64_t to_integer(Slice text) {
  std::int64_t value = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  const bool padded = text.starts_with("-0") || (text.size() > 1 && text[0] == '0');
  if (error == std::errc() && end == text.data() + text.size() && !padded) return value;
  throw Error("ERR", "value is not an integer or out of range");
}

inline double to_real(Slice text) {
  if (text.starts_with('+') && !text.starts_with("+-")) text.remove_prefix(1);
  double value = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  if (error == std::errc() && end == text.data() + text.size() && !std::isnan(value)) return value;
  throw Error("ERR", "value is not a valid float");
}

namespace detail {

inline Slice from_abi(const cairn_slice& slice) {
  return {slice.data, slice.size};
}

inline cairn_slice to_abi(Slice slice) {
  return {slice.data(), slice.size()};
}

[[noreturn]] inline void throw_last_error(cairn_call* call) {
  throw Error(from_abi(call->host->last_error(call)));
}

inline void check(cairn_call* call, cairn_status status) {
  if (status != CAIRN_OK) throw_last_error(call);
}

}  // namespace detail
}  // namespace cairn
