#include "storage/encodings/packed_pairs.hpp"

#include <cstdlib>
#include <cstring>
#include <new>
#include <string>

namespace cairn::storage {

PackedPairs::PackedPairs(const PackedPairs& other) {
  if (other.bytes() == 0) return;
  std::memcpy(resize_span(0, 0, other.bytes(), other.size()), other.data(), other.bytes());
}

PackedPairs::~PackedPairs() {
  std::free(block_);
}

PackedPairs::Iterator PackedPairs::find(std::string_view name) const {
  const Iterator last = end();
  for (Iterator at = begin(); at != last; ++at) {
    const std::string_view other = (*at).name;
    // Names in one collection tend to differ at their ends, and this spares most a call.
    if (other.size() != name.size()) continue;
    if (name.empty() || (other.back() == name.back() && other == name)) return at;
  }
  return last;
}

void PackedPairs::splice(Iterator first, std::size_t count, std::optional<Pair> pair,
                         UndoLog* undo) {
  const Iterator last = std::ranges::next(first, static_cast<std::ptrdiff_t>(count));
  const std::size_t offset = first.at_ - data();
  const std::size_t added = pair ? pair->stored_size() : 0;
  const std::size_t old_count = size();
  std::string old = undo != nullptr ? std::string(first.at_, last.at_) : std::string();

  char* out = resize_span(offset, last.at_ - first.at_, added, old_count - count + (pair ? 1 : 0));
  if (pair) pair->write(out);
  if (undo == nullptr) return;
  undo->push([this, offset, added, old_count, old = std::move(old)] {
    old.copy(resize_span(offset, added, old.size(), old_count), old.size());
  });
}

// Makes the `from` bytes at `offset` into `to` bytes, for the caller to fill.
char* PackedPairs::resize_span(std::size_t offset, std::size_t from, std::size_t to,
                               std::size_t count) {
  const std::size_t tail = bytes() - offset - from;
  const std::size_t total = offset + to + tail;
  if (to > from || block_ == nullptr) reallocate(total);
  if (to != from) std::memmove(data() + offset + to, data() + offset + from, tail);
  if (to < from) reallocate(total);
  *block_ = {static_cast<std::uint32_t>(total), static_cast<std::uint32_t>(count)};
  return data() + offset;
}

void PackedPairs::reallocate(std::size_t size) {
  void* block = std::realloc(block_, sizeof(Header) + size);
  if (block == nullptr) throw std::bad_alloc();
  block_ = static_cast<Header*>(block);
}

}  // namespace cairn::storage
