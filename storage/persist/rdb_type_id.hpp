#pragma once

#include <cstdint>
#include <stdexcept>
#include <string>
#include <string_view>

#include "storage/persist/rdb_bytes.hpp"

namespace cairn::storage::rdb {

// In a file, a byte from here up is an opcode, such as the end of the file, and not a value's type.
inline constexpr std::uint8_t kFirstOpcode = 243;

// How the RDB format says what type a value has, and in which version of that type's layout.
//
//   TypeId(19)               Redis's own types have a type byte for each version.
//   TypeId("ReJSON-RL", 3)   All others share the type byte of Redis's modules, and the value
//                            starts with a module id: a name of nine characters, and a version.
//
// An id that the format cannot hold throws std::invalid_argument, so a constant fails to compile.
// Immutable.
class TypeId {
 public:
  static constexpr std::uint8_t kModuleByte = 7;

  constexpr explicit TypeId(std::uint8_t type_byte) : type_byte_(type_byte) {
    if (type_byte == kEarlyModuleByte || type_byte == kModuleByte || type_byte >= kFirstOpcode) {
      throw std::invalid_argument("RDB type bytes 6, 7 and 243 to 255 are reserved");
    }
  }

  constexpr TypeId(std::string_view module_name, unsigned version) : type_byte_(kModuleByte) {
    if (module_name.size() != kNameLength ||
        module_name.find_first_not_of(kAlphabet) != std::string_view::npos) {
      throw std::invalid_argument("an RDB module name is nine of A-Z, a-z, 0-9, '-' and '_'");
    }
    if (version >> kVersionBits != 0) {
      throw std::invalid_argument("an RDB module version is at most 1023");
    }
    for (const char letter : module_name) {
      module_id_ = module_id_ << kBitsPerLetter | kAlphabet.find(letter);
    }
    module_id_ = module_id_ << kVersionBits | version;
  }

  // Takes the module id from `in`, if `type_byte` is followed by a module id.
  static TypeId read(std::uint8_t type_byte, Input& in);
  static TypeId read_module_id(Input& in) { return read(kModuleByte, in); }
  // Writes nothing for Redis's own types.
  void write_module_id(Output& out) const;

  std::uint8_t type_byte() const { return type_byte_; }
  bool is_module() const { return type_byte_ == kModuleByte || type_byte_ == kEarlyModuleByte; }
  std::string module_name() const;
  unsigned module_version() const { return module_id_ % (1U << kVersionBits); }

  bool operator==(const TypeId&) const = default;
  bool equals_ignoring_module_version(TypeId other) const {
    return type_byte_ == other.type_byte_ && (module_id_ ^ other.module_id_) >> kVersionBits == 0;
  }

 private:
  // Only release candidates of Redis 4.0 wrote this, which no type may claim.
  static constexpr std::uint8_t kEarlyModuleByte = 6;

  // A module id is, from the top bit down, each letter's place in the alphabet, then the version.
  static constexpr std::string_view kAlphabet =
      "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
  static constexpr unsigned kNameLength = 9;
  static constexpr unsigned kBitsPerLetter = 6;
  static constexpr unsigned kVersionBits = 10;

  TypeId() = default;

  std::uint8_t type_byte_ = 0;
  std::uint64_t module_id_ = 0;
};

// A way to write a value, and the oldest version of the format that has it.
struct Form {
  TypeId id;
  int version = kOldestVersionWritten;
};

}  // namespace cairn::storage::rdb
