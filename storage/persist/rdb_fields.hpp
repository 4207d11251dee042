#pragma once

#include <bit>
#include <cstdint>
#include <string>
#include <string_view>

#include "storage/persist/rdb_bytes.hpp"

// The value of a Redis module's type is a row of fields, each after a tag that gives its kind, and
// then an end tag. So a reader can pass over the value without knowing the type.
namespace cairn::storage::rdb::fields {

enum class Tag : std::uint8_t { end = 0, number = 2, real = 4, string = 5 };

inline void write_tag(Output& out, Tag tag) {
  out.length(static_cast<std::uint8_t>(tag));
}
inline void write_number(Output& out, std::uint64_t number) {
  write_tag(out, Tag::number);
  out.length(number);
}
inline void write_real(Output& out, double number) {
  write_tag(out, Tag::real);
  out.eight_bytes(std::bit_cast<std::uint64_t>(number));
}
inline void write_string(Output& out, std::string_view text) {
  write_tag(out, Tag::string);
  out.string(text);
}

// These throw FormatError.
inline void read_tag(Input& in, Tag expected) {
  if (in.length() != static_cast<std::uint8_t>(expected))
    throw in.error("a module's value has an unexpected field");
}
inline std::uint64_t read_number(Input& in) {
  read_tag(in, Tag::number);
  return in.length();
}
inline double read_real(Input& in) {
  read_tag(in, Tag::real);
  return std::bit_cast<double>(in.little_endian(8));
}
inline std::string_view read_string(Input& in, std::string& scratch) {
  read_tag(in, Tag::string);
  return in.string(scratch);
}

}  // namespace cairn::storage::rdb::fields
