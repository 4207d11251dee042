#pragma once

#include <array>
#include <charconv>
#include <cstddef>
#include <string>
#include <string_view>
#include <type_traits>

namespace cairn::server {

std::string with_decimals(double value, int decimals);

// Builds the `name:value` lines of INFO. Each part of the server adds its own. Not thread-safe.
class Report {
 public:
  // Line breaks become spaces, so that users' text cannot forge a line.
  void add(std::string_view name, std::string_view value);
  // `name` must be the server's own.
  template <class Number>
    requires std::is_integral_v<Number>
  void add(std::string_view name, Number value) {
    std::array<char, kLongestNumber> digits;
    add_line(name, {digits.begin(), std::to_chars(digits.begin(), digits.end(), +value).ptr});
  }
  // Also adds a `<name>_human` line, such as "used_memory_human:1.50M".
  void add_bytes(std::string_view name, std::size_t bytes);

  std::string text;

 private:
  static constexpr std::size_t kLongestNumber = 20;

  void add_line(std::string_view name, std::string_view value);
};

}  // namespace cairn::server
