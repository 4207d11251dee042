#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "server/table/arguments.hpp"

// The conditions that SET and DELEX put on a string's present value.
namespace cairn::server {

// What DIGEST replies: the XXH3 hash of the text, in 16 hexadecimal digits.
std::string text_digest(std::string_view text);

// IFEQ value, IFNE value, IFDEQ digest or IFDNE digest.
struct ValueCondition {
  // Consumes one, if it comes next.
  static std::optional<ValueCondition> take(Options& options);
  static bool is_keyword(std::string_view word);

  bool is_same_kind(const ValueCondition& other) const {
    return wants_equal == other.wants_equal && by_digest == other.by_digest;
  }
  // An absent key equals nothing. Throws if it has to compare a digest of the wrong length.
  bool passes(std::optional<std::string_view> text) const;

  bool wants_equal = true;
  bool by_digest = false;
  std::string_view operand;
};

}  // namespace cairn::server
