#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <initializer_list>
#include <string>
#include <string_view>
#include <utility>

#include "storage/encodings/varint.hpp"

// How a JSON document lies in memory.
//
// Each value is an *item*: a header with its kind and size, and then its payload. A scalar's
// payload is its text, as JSON.GET gives it, with no quotes. A container's is its *entries*, end to
// end: an item for each element, or a name and a value for each member.
//
// A payload of more than kMostPacked bytes is *large*. The entries, or the pieces of the string,
// are then in a tree (see sequence.hpp), and the item only points to that. A container that holds a
// large item is itself large.
//
// Nothing is ever changed in place. An edit makes a new root, which shares all but one path with
// the old root. So an undo step, a copy and a snapshot each only keep a root.
namespace cairn::storage::json {

inline constexpr std::size_t kMostPacked = 1024;
// Of arrays and objects inside each other, as in Redis. It bounds every recursion here.
inline constexpr std::size_t kMaxDepth = 128;

// A label is no JSON value, but a binary number by which a tree is sorted.
enum class Kind : std::uint8_t { null, boolean, integer, real, string, array, object, label };

struct Node;

// The payload of a large item.
struct Trees {
  const Node* entries = nullptr;
  const Node* index = nullptr;  // an object's: see container.cpp
  std::size_t length = 0;       // a string's, without escapes
};

// A view of an item, which lasts as long as the root that it was found in. Any thread may read it.
class Item {
 public:
  explicit Item(const char* start) : start_(start) {}

  Kind kind() const { return static_cast<Kind>(header() >> kKindShift); }
  bool is_number() const { return kind() == Kind::integer || kind() == Kind::real; }
  bool is_container() const { return kind() == Kind::array || kind() == Kind::object; }
  bool is_large() const { return (header() & kLarge) != 0; }

  std::string_view payload() const {
    const char* bytes = start_ + 1;
    std::size_t size = header() & kSizeFollows;
    if (size == kSizeFollows) size = read_varint(bytes);
    return {bytes, size};
  }
  Trees trees() const {
    Trees trees;
    std::memcpy(&trees, payload().begin(), sizeof trees);
    return trees;
  }
  std::uint64_t label() const {
    std::uint64_t number = 0;
    const std::string_view bytes = payload();
    for (std::size_t i = bytes.size(); i-- > 0;)
      number = number << 8 | static_cast<std::uint8_t>(bytes[i]);
    return number;
  }

  const char* begin() const { return start_; }
  const char* end() const { return payload().end(); }
  std::string_view bytes() const { return {start_, end()}; }
  Item next() const { return Item(end()); }

  // The memory that the item takes, with its trees. O(1).
  std::size_t memory() const;

  static void append(std::string& out, Kind kind, std::initializer_list<std::string_view> parts);
  static void append_label(std::string& out, std::uint64_t number);

 private:
  friend class OwnedItem;

  static constexpr unsigned kKindShift = 5;
  static constexpr std::uint8_t kLarge = 16;
  static constexpr std::uint8_t kSizeFollows = 15;  // as a varint

  std::uint8_t header() const { return static_cast<std::uint8_t>(*start_); }

  const char* start_;
};

// An item with its own bytes, which keeps its trees alive. Copying one takes constant time.
class OwnedItem {
 public:
  OwnedItem() : OwnedItem(Kind::null, {"null"}) {}
  // The payload is the `parts`, joined.
  OwnedItem(Kind kind, std::initializer_list<std::string_view> parts) {
    Item::append(bytes_, kind, parts);
  }
  OwnedItem(Kind kind, const Trees& trees);
  explicit OwnedItem(Item item);

  OwnedItem(const OwnedItem& other) : OwnedItem(other.item()) {}
  OwnedItem(OwnedItem&& other) noexcept : bytes_(std::exchange(other.bytes_, {})) {}
  OwnedItem& operator=(OwnedItem other) noexcept {
    bytes_.swap(other.bytes_);
    return *this;
  }
  ~OwnedItem();

  Item item() const { return Item(bytes_.data()); }
  // NOLINTNEXTLINE(google-explicit-constructor): as a string gives a view
  operator Item() const { return item(); }

  // For defragmenting only.
  std::string& storage() { return bytes_; }

 private:
  std::string bytes_;  // empty once moved from, which reads as an item without trees
};

// As JSON.TYPE gives it.
std::string_view name_of(Kind kind);

}  // namespace cairn::storage::json
