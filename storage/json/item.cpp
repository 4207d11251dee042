#include "storage/json/item.hpp"

#include <algorithm>
#include <array>
#include <bit>

#include "storage/json/sequence.hpp"

namespace cairn::storage::json {

std::size_t Item::memory() const {
  const std::size_t own = bytes().size();
  return is_large() ? own + memory_of(trees().entries) + memory_of(trees().index) : own;
}

void Item::append(std::string& out, Kind kind, std::initializer_list<std::string_view> parts) {
  std::size_t size = 0;
  for (const std::string_view part : parts) size += part.size();
  const bool size_follows = size >= kSizeFollows;
  const std::size_t header = 1 + (size_follows ? varint_size(size) : 0);
  if (out.empty()) out.reserve(header + size);
  out += static_cast<char>(static_cast<unsigned>(kind) << kKindShift |
                           std::min<std::size_t>(size, kSizeFollows));
  if (size_follows) append_varint(out, size);
  for (const std::string_view part : parts) out += part;
}

void Item::append_label(std::string& out, std::uint64_t number) {
  const std::size_t size = (std::bit_width(number) + 7) / 8;
  append(out, Kind::label, {{reinterpret_cast<const char*>(&number), size}});
}

OwnedItem::OwnedItem(Kind kind, const Trees& trees) {
  Item::append(bytes_, kind, {{reinterpret_cast<const char*>(&trees), sizeof trees}});
  bytes_[0] = static_cast<char>(bytes_[0] | Item::kLarge);
  retain_trees(item());
}

OwnedItem::OwnedItem(Item item) : bytes_(item.bytes()) {
  retain_trees(item);
}

OwnedItem::~OwnedItem() {
  release_trees(item());
}

std::string_view name_of(Kind kind) {
  constexpr auto kNames = std::to_array<std::string_view>(
      {"null", "boolean", "integer", "number", "string", "array", "object"});
  return kNames.at(static_cast<std::size_t>(kind));
}

}  // namespace cairn::storage::json
