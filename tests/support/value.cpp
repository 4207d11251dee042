#include "support/value.hpp"

#include <algorithm>
#include <charconv>
#include <ostream>
#include <stdexcept>
#include <utility>

#include <fmt/core.h>

namespace cairn::test {
namespace {

using Type = Value::Type;

// Enough to recognize a large value without burying the failure under it.
constexpr std::size_t kMaxShownBytes = 2000;

[[noreturn]] void throw_unexpected(std::string_view wanted, const Value& value) {
  throw std::runtime_error(fmt::format("expected {}, got {}", wanted, to_string(value)));
}

std::string escaped(std::string_view text) {
  std::string shown;
  for (const char c : text.substr(0, kMaxShownBytes)) {
    if (c == '\r' || c == '\n') {
      shown += c == '\r' ? "\\r" : "\\n";
    } else if (c < ' ' || c > '~' || c == '\\') {
      shown += fmt::format("\\x{:02x}", static_cast<unsigned char>(c));
    } else {
      shown += c;
    }
  }
  if (text.size() > kMaxShownBytes) shown += fmt::format("... ({} bytes)", text.size());
  return shown;
}

std::string joined(const Value& value) {
  std::string shown;
  for (std::size_t i = 0; i < value.items.size(); ++i) {
    if (i > 0) shown += value.type == Type::map && i % 2 == 1 ? ": " : ", ";
    shown += to_string(value.items[i]);
  }
  return shown;
}

bool precedes(const Value& a, const Value& b) {
  if (a.type != b.type) return a.type < b.type;
  if (a.text != b.text) return a.text < b.text;
  return std::ranges::lexicographical_compare(a.items, b.items, precedes);
}

bool equal_in_any_order(std::vector<Value> values, const std::vector<Expected>& expected) {
  for (const Expected& item : expected) {
    const auto match = std::ranges::find_if(values, [&](const Value& v) { return v == item; });
    if (match == values.end()) return false;
    values.erase(match);
  }
  return values.empty();
}

}  // namespace

bool Value::is_string() const {
  return type == Type::status || type == Type::bulk || type == Type::verbatim ||
         type == Type::real || type == Type::big_number;
}

std::int64_t Value::integer() const {
  std::int64_t number = 0;
  const char* const last = text.data() + text.size();
  const auto [end, failure] = std::from_chars(text.data(), last, number);
  if (is_error() || failure != std::errc() || end != last) throw_unexpected("an integer", *this);
  return number;
}

const std::string& Value::string() const {
  if (!is_string()) throw_unexpected("a string", *this);
  return text;
}

std::vector<std::string> Value::strings() const {
  std::vector<std::string> texts;
  texts.reserve(size());
  for (const Value& item : items) texts.push_back(item.string());
  return texts;
}

std::size_t Value::size() const {
  if (!is_aggregate()) throw_unexpected("an aggregate", *this);
  return items.size();
}

const Value& Value::operator[](std::size_t index) const {
  if (index >= size()) throw_unexpected(fmt::format("more than {} items", index), *this);
  return items[index];
}

const Value& Value::at(std::string_view key) const {
  const Value* const found = find(key);
  if (found == nullptr) throw_unexpected(fmt::format("a map with the key '{}'", key), *this);
  return *found;
}

const Value* Value::find(std::string_view key) const {
  for (std::size_t i = 0; i + 1 < size(); i += 2) {
    if (items[i].text == key) return &items[i + 1];
  }
  return nullptr;
}

Value Value::sorted() const {
  const std::ptrdiff_t width = type == Type::map ? 2 : 1;
  std::vector<Value> groups;
  for (auto item = items.begin(); item != items.end(); item += width) {
    groups.push_back({.items = {item, item + width}});
  }
  std::ranges::sort(groups, precedes);
  Value result{.type = type, .text = text};
  for (Value& group : groups) std::ranges::move(group.items, std::back_inserter(result.items));
  return result;
}

bool Value::operator==(const Value& other) const = default;

Expected::Expected(Null /*unused*/) : kind_(Kind::null) {}
Expected::Expected(const char* text) : Expected(Kind::string, text) {}
Expected::Expected(std::string_view text) : Expected(Kind::string, text) {}
Expected::Expected(const std::string& text) : Expected(Kind::string, text) {}
Expected::Expected(const std::vector<std::string>& texts)
    : kind_(Kind::list), items_(texts.begin(), texts.end()) {}
Expected::Expected(Kind kind, std::string_view text) : kind_(kind), text_(text) {}
Expected::Expected(Kind kind, std::vector<Expected> items)
    : kind_(kind), items_(std::move(items)) {}

Expected error(std::string_view prefix) {
  return {Expected::Kind::error, prefix};
}

bool operator==(const Value& value, const Expected& expected) {
  using enum Expected::Kind;
  switch (expected.kind_) {
    case null:
      return value.is_null();
    case string:
      return value.is_string() && value.text == expected.text_;
    case integer:
      return value.type == Type::integer && value.text == expected.text_;
    case error:
      return value.is_error() && value.text.starts_with(expected.text_);
    case list:
      return value.is_aggregate() &&
             std::ranges::equal(value.items, expected.items_, std::equal_to());
    case unordered:
      return value.is_aggregate() && equal_in_any_order(value.items, expected.items_);
  }
  return false;
}

std::string to_string(const Value& value) {
  const std::string text = escaped(value.text);
  switch (value.type) {
    case Type::null:
      return "null";
    case Type::null_bulk:
      return "null($-1)";
    case Type::null_array:
      return "null(*-1)";
    case Type::status:
      return '+' + text;
    case Type::error:
      return fmt::format("error(\"{}\")", text);
    case Type::integer:
      return value.text;
    case Type::bulk:
      return '"' + text + '"';
    case Type::real:
      return fmt::format("real({})", text);
    case Type::boolean:
      return text == "t" ? "true" : "false";
    case Type::big_number:
      return fmt::format("big({})", text);
    case Type::verbatim:
      return fmt::format("verbatim(\"{}\")", text);
    case Type::array:
      return '[' + joined(value) + ']';
    case Type::set:
      return "set[" + joined(value) + ']';
    case Type::push:
      return "push[" + joined(value) + ']';
    case Type::map:
      return '{' + joined(value) + '}';
  }
  return {};
}

std::ostream& operator<<(std::ostream& out, const Value& value) {
  return out << to_string(value);
}

std::ostream& operator<<(std::ostream& out, Null /*unused*/) {
  return out << "null";
}

std::ostream& operator<<(std::ostream& out, const Expected& expected) {
  using enum Expected::Kind;
  if (expected.kind_ == null) return out << "null";
  if (expected.kind_ == integer) return out << expected.text_;
  if (expected.kind_ == string) return out << '"' << escaped(expected.text_) << '"';
  if (expected.kind_ == error) return out << "error(\"" << escaped(expected.text_) << "...\")";
  out << (expected.kind_ == unordered ? "unordered[" : "[");
  for (const Expected& item : expected.items_) {
    out << (&item == expected.items_.data() ? "" : ", ") << item;
  }
  return out << ']';
}

}  // namespace cairn::test
