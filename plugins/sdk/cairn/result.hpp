#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include <cairn/iterator.hpp>
#include <cairn/slice.hpp>

namespace cairn {

// What a command replied, in its RESP2 shape whichever version the client speaks: a map is a flat
// array, and a double is a string. It lives in the scratch buffer.
//
//   for (const Result member : db.call("SMEMBERS", key)) use(member.string());
//
// Asking for another type than it has throws Error.
class Result {
  static Result wrap(const cairn_value& value) { return Result(value); }

 public:
  using Iterator = detail::Iterator<Result, cairn_value, wrap>;

  explicit Result(const cairn_value& value) : value_(value) {}

  bool is_null() const { return value_.type == CAIRN_NULL; }
  bool is_integer() const { return value_.type == CAIRN_INTEGER; }
  bool is_string() const { return value_.type == CAIRN_STRING || value_.type == CAIRN_STATUS; }
  bool is_array() const { return value_.type == CAIRN_ARRAY; }

  // These two also convert a string.
  std::int64_t integer() const { return is_integer() ? value_.integer : to_integer(string()); }
  double real() const {
    return is_integer() ? static_cast<double>(value_.integer) : to_real(string());
  }

  Slice string() const {
    if (!is_string()) throw Error("ERR", "a command's result is not a string");
    return detail::from_abi(value_.text);
  }
  std::optional<Slice> optional_string() const {
    return is_null() ? std::nullopt : std::optional(string());
  }
  std::optional<std::int64_t> optional_integer() const {
    return is_null() ? std::nullopt : std::optional(integer());
  }
  std::optional<double> optional_real() const {
    return is_null() ? std::nullopt : std::optional(real());
  }
  std::vector<Slice> strings() const {
    std::vector<Slice> all(size());
    for (std::size_t i = 0; i < all.size(); ++i) all[i] = (*this)[i].string();
    return all;
  }

  // A null counts as an empty array.
  std::size_t size() const {
    if (!is_array() && !is_null()) throw Error("ERR", "a command's result is not an array");
    return is_array() ? static_cast<std::size_t>(value_.integer) : 0;
  }
  Result operator[](std::size_t index) const {
    if (index >= size()) throw Error("ERR", "a command's result has no element at that index");
    return Result(value_.items[index]);
  }
  Iterator begin() const { return Iterator(value_.items); }
  Iterator end() const { return Iterator(value_.items + size()); }

  const cairn_value& abi() const { return value_; }

 private:
  cairn_value value_;
};

}  // namespace cairn
