#pragma once

#include <cstddef>
#include <cstring>
#include <memory>
#include <span>
#include <string_view>

#include "protocol/heap.hpp"

namespace cairn::protocol {

// A queue of bytes in one piece of memory: written at the back, consumed at the front.
//
//   const auto room = buffer.room(4096);
//   buffer.commit(read(fd, room.data(), room.size()));
//   buffer.consume(handle(buffer.view()));
//
// Only room(), append(), insert() and trim() move the bytes. Not thread-safe.
class Buffer {
 public:
  static constexpr std::size_t kMinCapacity = 1024;
  // From this size on, copying costs more than the extra read that a block of its own takes.
  static constexpr std::size_t kWorthLending = 128 * 1024;

  Buffer() = default;
  // Its memory is put down to `account`.
  explicit Buffer(heap::Overhead& account) : charge_(&account) {}
  Buffer(Buffer&&) = default;
  Buffer& operator=(Buffer&&) = default;
  ~Buffer() = default;

  std::string_view view() const { return {data_.get() + begin_, size()}; }
  std::size_t size() const { return end_ - begin_; }
  bool empty() const { return begin_ == end_; }
  std::size_t capacity() const { return capacity_; }
  bool has_room(std::size_t bytes) const { return capacity_ - end_ >= bytes; }

  // The writable space at the back, at least `bytes` long.
  std::span<char> room(std::size_t bytes) {
    if (!has_room(bytes)) make_room(bytes);
    return {data_.get() + end_, capacity_ - end_};
  }
  void commit(std::size_t bytes) { end_ += bytes; }

  void append(std::string_view bytes) {
    if (bytes.empty()) return;
    std::memcpy(room(bytes.size()).data(), bytes.data(), bytes.size());
    commit(bytes.size());
  }
  void insert(std::size_t offset, std::string_view bytes);
  void erase(std::size_t offset, std::size_t bytes);

  void consume(std::size_t bytes) { begin_ += bytes; }
  void truncate(std::size_t size) { end_ = begin_ + size; }

  // If empty, starts over at the front, and gives back memory beyond `keep` bytes.
  void trim(std::size_t keep);

  // If both are empty and `other` has more memory, the two exchange their memory. Not for a buffer
  // that lends.
  void take_if_larger(Buffer& other);

  // If `part` lies in its memory and nearly fills it, returns a pointer that keeps it alive and
  // unchanged, and may go to any thread. Otherwise null. Only for a buffer that is never edited.
  std::shared_ptr<const char> lend(std::string_view part);

 private:
  void make_room(std::size_t bytes);

  std::shared_ptr<char[]> data_;
  std::size_t begin_ = 0;
  std::size_t end_ = 0;
  std::size_t capacity_ = 0;
  bool is_lent_ = false;  // so what is before `end_` must stay
  heap::Charge charge_;
};

}  // namespace cairn::protocol
