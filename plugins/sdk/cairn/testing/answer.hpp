#pragma once

#include <concepts>
#include <cstddef>
#include <cstdint>
#include <iomanip>
#include <ostream>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace cairn::testing {

// A server's reply, in RESP2, for a test to compare.
//
//   answer == "fedora"    answer == 3    answer == nullptr    answer.is_error("SOLDOUT")
struct Answer {
  enum class Type : std::uint8_t { null, integer, text, error, array };

  bool operator==(std::string_view other) const { return type == Type::text && text == other; }
  bool operator==(std::integral auto other) const {
    return type == Type::integer && std::cmp_equal(integer, other);
  }
  bool operator==(std::nullptr_t) const { return type == Type::null; }
  // Whether it is an error that starts so.
  bool is_error(std::string_view start = {}) const {
    return type == Type::error && text.starts_with(start);
  }
  const Answer& operator[](std::size_t index) const { return items.at(index); }

  Type type = Type::null;
  std::int64_t integer = 0;
  std::string text;  // also of a status or an error
  std::vector<Answer> items;
};

// For the messages of a test that fails.
inline std::ostream& operator<<(std::ostream& out, const Answer& answer) {
  using enum Answer::Type;
  if (answer.type == null) return out << "(nil)";
  if (answer.type == integer) return out << answer.integer;
  if (answer.type == text) return out << std::quoted(answer.text);
  if (answer.type == error) return out << "(error) " << answer.text;
  out << '[';
  for (const Answer& item : answer.items) out << (&item == answer.items.data() ? "" : ", ") << item;
  return out << ']';
}

}  // namespace cairn::testing
