#pragma once

#include <cstddef>
#include <cstdint>

#include <cairn/iterator.hpp>
#include <cairn/slice.hpp>

namespace cairn {

// The words after a command's name. Each phase gets its own copy, with next() at the start.
//
//   const Slice key = args[0];
//   const auto limit = args.integer(1);
//   while (args.has_next()) use(args.next());
//
// Asking for a word that is not there, or for a number that is none, throws Error.
class Args {
 public:
  using Iterator = detail::Iterator<Slice, cairn_slice, detail::from_abi>;

  Args() = default;
  Args(const cairn_slice* words, std::size_t count)
      : words_(words), count_(static_cast<std::uint32_t>(count)) {}

  std::size_t size() const { return count_; }
  bool empty() const { return count_ == 0; }
  Iterator begin() const { return Iterator(words_); }
  Iterator end() const { return Iterator(words_ + count_); }

  Slice operator[](std::size_t index) const {
    if (index >= count_) throw_too_few();
    return detail::from_abi(words_[index]);
  }
  std::int64_t integer(std::size_t index) const { return to_integer((*this)[index]); }
  double real(std::size_t index) const { return to_real((*this)[index]); }

  // The words from `first` on.
  Args from(std::size_t first) const {
    if (first > count_) throw_too_few();
    return {words_ + first, count_ - first};
  }

  bool has_next() const { return next_ < count_; }
  std::size_t remaining() const { return count_ - next_; }
  Slice next() {
    const Slice word = (*this)[next_];
    ++next_;
    return word;
  }
  std::int64_t next_integer() { return to_integer(next()); }
  double next_real() { return to_real(next()); }

 private:
  [[noreturn]] static void throw_too_few() { throw Error("ERR", "wrong number of arguments"); }

  const cairn_slice* words_ = nullptr;
  // Narrow, so that a call takes the whole object in two registers.
  std::uint32_t count_ = 0;
  std::uint32_t next_ = 0;
};

}  // namespace cairn
