#pragma once

#include <cstddef>
#include <memory>
#include <string_view>
#include <vector>

namespace cairn::plugins {

// A stack of bytes that never move, for what procedures read and build.
//
//   const auto before = scratch.offset();
//   char* bytes = scratch.allocate(100);
//   scratch.reset(before);
//
// An offset counts the bytes in use, wherever they lie. Belongs to one thread.
class Scratch {
 public:
  char* allocate(std::size_t size, std::size_t alignment = 1);
  // Frees `slice` if it is the last entry and lies at or above `floor`.
  bool rewind(std::string_view slice, std::size_t floor);
  std::size_t offset() const { return offset_; }
  // `offset` must not be past the present one.
  void reset(std::size_t offset);

 private:
  struct Chunk {
    std::unique_ptr<char[]> bytes;
    std::size_t start;  // the offset of its first byte
    std::size_t size;
  };

  char* top() const { return chunks_.back().bytes.get() + (offset_ - chunks_.back().start); }

  std::vector<Chunk> chunks_;
  std::size_t offset_ = 0;
};

}  // namespace cairn::plugins
