#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "protocol/numbers.hpp"
#include "storage/persist/bytes.hpp"

// The ways in which Redis packs a small collection into one string. Not thread-safe.
namespace cairn::storage::rdb {

enum class Packing : std::uint8_t { zipmap, ziplist, intset, listpack };

// Gives the elements as text, and throws FormatError at whatever is malformed.
//
//   for (Unpacker elements(Packing::listpack, bytes); !elements.done();) use(elements.next());
class Unpacker {
 public:
  Unpacker(Packing packing, std::string_view bytes);

  bool done();
  // It lasts until the call after the next.
  std::string_view next();
  std::int64_t next_integer();

 private:
  std::string_view from_zipmap();
  std::string_view from_ziplist();
  std::string_view from_listpack();
  std::string_view text_of(std::int64_t number);

  Packing packing_;
  ByteReader in_;
  std::size_t taken_ = 0;
  std::optional<std::size_t> count_;  // if the header knows it
  std::size_t integer_size_ = 0;      // in an intset
  std::array<std::optional<protocol::NumberText>, 2> numbers_;
};

class ListpackWriter {
 public:
  void add(std::string_view text);
  void add(std::int64_t number);
  void add(const ListpackWriter& elements);
  std::size_t bytes() const { return elements_.size(); }
  std::string finish() const;

 private:
  void end_element(std::size_t start);

  std::string elements_;
  std::size_t count_ = 0;
};

}  // namespace cairn::storage::rdb
