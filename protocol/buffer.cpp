#include "protocol/buffer.hpp"

#include <algorithm>
#include <cstdint>
#include <utility>

namespace cairn::protocol {

void Buffer::insert(std::size_t offset, std::string_view bytes) {
  room(bytes.size());
  char* at = data_.get() + begin_ + offset;
  std::memmove(at + bytes.size(), at, size() - offset);
  std::memcpy(at, bytes.data(), bytes.size());
  commit(bytes.size());
}

void Buffer::erase(std::size_t offset, std::size_t bytes) {
  if (bytes == 0) return;
  char* at = data_.get() + begin_ + offset;
  std::memmove(at, at + bytes, size() - offset - bytes);
  end_ -= bytes;
}

void Buffer::trim(std::size_t keep) {
  if (!empty()) return;
  begin_ = end_ = 0;
  if (capacity_ <= keep && !is_lent_) return;
  data_.reset();
  capacity_ = 0;
  charge_.set(0);
  is_lent_ = false;
}

void Buffer::take_if_larger(Buffer& other) {
  if (!empty() || !other.empty() || other.capacity_ <= capacity_) return;
  std::swap(data_, other.data_);
  std::swap(capacity_, other.capacity_);
  begin_ = end_ = other.begin_ = other.end_ = 0;
  // Each keeps its account. For no moment is the memory charged to neither.
  const std::size_t smaller = charge_.bytes();
  charge_.set(other.charge_.bytes());
  other.charge_.set(smaller);
}

std::shared_ptr<const char> Buffer::lend(std::string_view part) {
  const auto offset =
      reinterpret_cast<std::uintptr_t>(part.data()) - reinterpret_cast<std::uintptr_t>(data_.get());
  if (offset >= end_ || capacity_ - part.size() > part.size() / 16) return nullptr;
  is_lent_ = true;
  charge_.set(0);
  return {data_, data_.get() + offset};
}

void Buffer::make_room(std::size_t bytes) {
  const std::size_t live = size();
  // Sliding is paid for by the bytes consumed since the last move, which keeps it amortized O(1).
  if (begin_ >= live && capacity_ - live >= bytes && !is_lent_) {
    std::memmove(data_.get(), data_.get() + begin_, live);
  } else {
    const std::size_t capacity = std::max({kMinCapacity, live + bytes, 2 * live});
    // Charged before it is allocated, or another thread could evict keys for it in between.
    heap::Charge charge(charge_.account());
    charge.set(capacity + (capacity / 4));
    auto data = std::make_unique_for_overwrite<char[]>(capacity);
    charge.set(heap::bytes_of(data.get()));
    if (live > 0) std::memcpy(data.get(), data_.get() + begin_, live);
    data_ = std::move(data);
    capacity_ = capacity;
    charge_ = std::move(charge);
    is_lent_ = false;
  }
  begin_ = 0;
  end_ = live;
}

}  // namespace cairn::protocol
