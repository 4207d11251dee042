#pragma once

#include <concepts>
#include <cstddef>
#include <cstdint>
#include <iosfwd>
#include <string>
#include <string_view>
#include <vector>

namespace cairn::test {

// A reply, with the exact type it had on the wire. Two Values are equal only if their types are.
//
//   const Value reply = client("SCAN", 0);
//   CHECK(reply[0] == "0");
//   for (const std::string& key : reply[1].strings()) ...
//
// Accessors throw std::runtime_error, showing the reply, if it is of another kind.
struct Value {
  enum class Type : std::uint8_t {
    null,        // _
    null_bulk,   // $-1
    null_array,  // *-1
    status,      // +
    error,       // -
    integer,     // :
    bulk,        // $
    real,        // ,
    boolean,     // #
    big_number,  // (
    verbatim,    // =
    array,       // *
    set,         // ~
    push,        // >
    map,         // %
  };

  Type type = Type::null;
  std::string text;          // of any scalar, as it was sent, but for a verbatim string's "txt:"
  std::vector<Value> items;  // of an aggregate; a map's keys and values alternate

  bool is_null() const { return type <= Type::null_array; }
  bool is_error() const { return type == Type::error; }
  bool is_aggregate() const { return type >= Type::array; }
  // A status, a bulk or verbatim string, or a RESP3 number that RESP2 sends as a string.
  bool is_string() const;

  // An integer reply, or a string that holds an integer.
  std::int64_t integer() const;
  const std::string& string() const;
  std::vector<std::string> strings() const;

  std::size_t size() const;
  const Value& operator[](std::size_t index) const;

  // Looks in a map, or in the flat array that stands for one in RESP2.
  const Value& at(std::string_view key) const;
  const Value* find(std::string_view key) const;

  // The same reply with its items, or a map's pairs, in a fixed order.
  Value sorted() const;

  bool operator==(const Value& other) const;
};

struct Null {};
inline constexpr Null null;  // NOLINT(readability-identifier-naming): reads as a literal

// What a test expects of a reply, whichever protocol version carried it.
//
//   CHECK(client("MGET", "a", "b") == list("1", null));
//   CHECK(client("KEYS", "*") == unordered("b", "a"));
//
// Text equals only a string, a number only an integer, and neither equals an error.
class Expected {
 public:
  enum class Kind : std::uint8_t { null, string, integer, error, list, unordered };

  Expected(Null /*unused*/);
  Expected(const char* text);
  Expected(std::string_view text);
  Expected(const std::string& text);
  Expected(const std::vector<std::string>& texts);
  Expected(std::integral auto number) : Expected(Kind::integer, std::to_string(number)) {}
  Expected(Kind kind, std::string_view text);
  Expected(Kind kind, std::vector<Expected> items);

  friend bool operator==(const Value& value, const Expected& expected);
  friend std::ostream& operator<<(std::ostream& out, const Expected& expected);

 private:
  Kind kind_;
  std::string text_;
  std::vector<Expected> items_;
};

// NOLINTNEXTLINE(readability-redundant-declaration): lets `value == "OK"` find the friend
bool operator==(const Value& value, const Expected& expected);

// Any aggregate with these items. A map counts as its keys and values in turn.
Expected list(const auto&... items) {
  return {Expected::Kind::list, std::vector<Expected>{Expected(items)...}};
}

Expected unordered(const auto&... items) {
  return {Expected::Kind::unordered, std::vector<Expected>{Expected(items)...}};
}

// An error that starts with `prefix`, for use inside a list.
Expected error(std::string_view prefix);

std::string to_string(const Value& value);
std::ostream& operator<<(std::ostream& out, const Value& value);
std::ostream& operator<<(std::ostream& out, Null /*unused*/);

}  // namespace cairn::test
