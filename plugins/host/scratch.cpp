#include "plugins/host/scratch.hpp"

#include <algorithm>
#include <cstdint>

namespace cairn::plugins {
namespace {

constexpr std::size_t kChunkSize = 64 * 1024;

}  // namespace

char* Scratch::allocate(std::size_t size, std::size_t alignment) {
  // The first chunk stays from call to call, so it is never a large one.
  if (chunks_.empty()) {
    chunks_.push_back({std::make_unique_for_overwrite<char[]>(kChunkSize), 0, kChunkSize});
  }
  const std::size_t padding = -reinterpret_cast<std::uintptr_t>(top()) % alignment;
  if (offset_ + padding + size <= chunks_.back().start + chunks_.back().size) {
    offset_ += padding;
  } else {
    const std::size_t capacity = std::max(size, kChunkSize);
    chunks_.push_back({std::make_unique_for_overwrite<char[]>(capacity), offset_, capacity});
  }
  char* const bytes = top();
  offset_ += size;
  return bytes;
}

bool Scratch::rewind(std::string_view slice, std::size_t floor) {
  if (chunks_.empty() || slice.data() + slice.size() != top()) return false;
  if (slice.size() > offset_ - std::max(floor, chunks_.back().start)) return false;
  reset(offset_ - slice.size());
  return true;
}

void Scratch::reset(std::size_t offset) {
  offset_ = offset;
  while (chunks_.size() > 1 && chunks_.back().start >= offset) chunks_.pop_back();
}

}  // namespace cairn::plugins
