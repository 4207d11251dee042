#pragma once

#include <algorithm>
#include <cstddef>
#include <memory>
#include <new>
#include <string_view>

#include "storage/encodings/varint.hpp"

namespace cairn::storage {

// A name and a value: a hash's field, a sorted set's member and score, or a set's member and
// nothing. It is stored as
//
//   | name size | value size | name | value |
//
// either among others in a PackedPairs, or alone as a Field.
struct Pair {
  std::string_view name;
  std::string_view value;

  static Pair read(const char* in) {
    const std::size_t name_size = read_varint(in);
    const std::size_t value_size = read_varint(in);
    return {{in, name_size}, {in + name_size, value_size}};
  }

  void write(char* out) const {
    out = write_varint(write_varint(out, name.size()), value.size());
    std::ranges::copy(value, std::ranges::copy(name, out).out);
  }

  std::size_t stored_size() const {
    return varint_size(name.size()) + varint_size(value.size()) + name.size() + value.size();
  }

  auto operator<=>(const Pair&) const = default;
};

// A Pair in an allocation of its own, as an item of a Table.
class Field {
 public:
  struct Deleter {
    void operator()(Field* field) const noexcept { ::operator delete(field); }
  };
  using Ptr = std::unique_ptr<Field, Deleter>;

  static Ptr make(Pair pair) {
    void* memory = ::operator new(pair.stored_size());
    pair.write(static_cast<char*>(memory));
    return Ptr(static_cast<Field*>(memory));
  }

  Pair pair() const { return Pair::read(reinterpret_cast<const char*>(this)); }
  std::string_view key() const { return pair().name; }

  // `value` must be as long as the present one.
  void overwrite(std::string_view value) {
    std::ranges::copy(value, const_cast<char*>(pair().value.data()));
  }
};

}  // namespace cairn::storage
