#include "storage/encodings/packed_pairs.hpp"

#include <algorithm>
#include <cstring>
#include <new>
#include <string>

#include "protocol/heap.hpp"
#include "storage/key.hpp"

namespace cairn::storage {

PackedPairs::PackedPairs(const PackedPairs& other) {
  if (other.bytes() == 0) return;
  std::memcpy(resize_span(0, 0, other.bytes(), other.size()), other.data_, other.bytes());
}

PackedPairs::PackedPairs(std::string_view stored, Opening purpose) {
  if (purpose == Opening::to_read) {
    count_ = kBorrowed;
    bytes_ = static_cast<std::uint32_t>(stored.size());
    data_ = const_cast<char*>(stored.data());
    return;
  }
  const auto count = std::ranges::distance(Iterator(stored.begin()), Iterator(stored.end()));
  stored.copy(resize_span(0, 0, stored.size(), count), stored.size());
}

PackedPairs::~PackedPairs() {
  if (count_ != kBorrowed) heap::resize(data_, 0);
}

PackedPairs::Iterator PackedPairs::find(std::string_view name) const {
  const Iterator last = end();
  for (Iterator at = begin(); at != last; ++at) {
    const std::string_view other = (*at).name;
    // Names in one collection tend to differ at their ends.
    if (other.size() != name.size()) continue;
    if (name.empty() || (other.back() == name.back() && same_name(other, name))) return at;
  }
  return last;
}

void PackedPairs::move_with(Mover& mover) {
  if (bytes_ == 0 || !mover.wants(data_)) return;
  PackedPairs copy(*this);
  std::swap(data_, copy.data_);
}

void PackedPairs::splice(Iterator first, std::size_t count, std::optional<Pair> pair,
                         UndoLog* undo) {
  const Iterator last = std::ranges::next(first, static_cast<std::ptrdiff_t>(count));
  const std::size_t offset = first.at_ - data_;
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
  if (to > from || data_ == nullptr) reallocate(total);
  if (to != from) std::memmove(data_ + offset + to, data_ + offset + from, tail);
  if (to < from) reallocate(total);
  bytes_ = static_cast<std::uint32_t>(total);
  count_ = static_cast<std::uint32_t>(count);
  return data_ + offset;
}

void PackedPairs::reallocate(std::size_t size) {
  void* block = heap::resize(data_, std::max<std::size_t>(size, 1));
  if (block == nullptr) throw std::bad_alloc();
  data_ = static_cast<char*>(block);
}

}  // namespace cairn::storage
