#pragma once

#include <array>
#include <charconv>
#include <concepts>
#include <cstddef>
#include <type_traits>

#include <cairn/slice.hpp>

namespace cairn {

// One argument of a command: any kind of string, or a number. It is meant for parameters, and
// does not own a string that it is given.
class Word {
 public:
  template <std::convertible_to<Slice> Text>
  Word(const Text& text) : text_(text) {}

  template <class Number>
    requires std::is_arithmetic_v<Number> && (!std::same_as<Number, bool>) &&
             (!std::same_as<Number, char>)
  Word(Number number) : digit_count_(write(digits_, number)) {}

  operator Slice() const { return digit_count_ > 0 ? Slice(digits_.data(), digit_count_) : text_; }

 private:
  using Digits = std::array<char, 48>;

  static std::size_t write(Digits& out, auto number) {
    const auto size_in = [&](auto... format) {
      const char* const end =
          std::to_chars(out.data(), out.data() + out.size(), number, format...).ptr;
      return static_cast<std::size_t>(end - out.data());
    };
    if constexpr (std::is_floating_point_v<decltype(number)>) {
      // The shortest form of 100000.0 is 1e+05, which INCR and most clients cannot read.
      const auto size = static_cast<long double>(number < 0 ? -number : number);
      if (size >= 1e-7L && size < 1e21L) return size_in(std::chars_format::fixed);
    }
    return size_in();
  }

  Slice text_;
  Digits digits_;
  std::size_t digit_count_ = 0;
};

}  // namespace cairn
