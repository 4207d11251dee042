#include "server/process/heap.hpp"

#include <malloc.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <cstdint>
#include <cstdlib>
#include <mutex>
#include <new>

#include <mimalloc.h>

// Null unless the program is linked with mimalloc.
#pragma weak mi_collect
#pragma weak mi_option_set

namespace cairn::server::heap {
namespace {

// Threads add to the shared count in steps of this size, so that they rarely meet there.
constexpr std::int64_t kStep = 8 * 1024;

constinit std::atomic<std::int64_t> shared_bytes = 0;
constinit std::atomic<std::size_t> peak_bytes = 0;
constinit thread_local std::int64_t own_bytes = 0;
constinit thread_local std::size_t highest = 0;  // since this thread last released

void count(std::int64_t bytes) {
  own_bytes += bytes;
  if (own_bytes > -kStep && own_bytes < kStep) return;
  shared_bytes.fetch_add(own_bytes, std::memory_order_relaxed);
  own_bytes = 0;
}

std::int64_t size_of(void* block) {
  return static_cast<std::int64_t>(malloc_usable_size(block));
}

// The same for a block that malloc gave for `asked` bytes. Finding out costs as much as allocating
// does, and mimalloc always rounds a size the same way, so the answer for small ones is kept.
std::int64_t size_of(void* block, std::size_t asked) {
  static constinit std::array<std::atomic<std::uint16_t>, 256> known{};
  if (asked >= known.size() || block == nullptr) return size_of(block);
  if (const std::int64_t size = known[asked].load(std::memory_order_relaxed)) return size;
  const std::int64_t size = size_of(block);
  if (mi_collect != nullptr)
    known[asked].store(static_cast<std::uint16_t>(size), std::memory_order_relaxed);
  return size;
}

void* or_throw(void* block) {
  if (block == nullptr) throw std::bad_alloc();
  return block;
}

void* allocate(std::size_t size) {
  void* block = std::malloc(std::max<std::size_t>(size, 1));
  count(size_of(block, size));
  return block;
}

void* allocate(std::size_t size, std::align_val_t alignment) {
  void* block = memalign(static_cast<std::size_t>(alignment), std::max<std::size_t>(size, 1));
  count(size_of(block));
  return block;
}

void deallocate(void* block, std::size_t asked = SIZE_MAX) {
  if (block == nullptr) return;
  count(-size_of(block, asked));
  std::free(block);
}

}  // namespace

std::size_t used() {
  return std::max<std::int64_t>(shared_bytes.load(std::memory_order_relaxed) + own_bytes, 0);
}

std::size_t peak() {
  return peak_bytes = std::max(peak_bytes.load(), used());
}

void reset_peak() {
  peak_bytes = 0;
}

void* resize(void* block, std::size_t size) {
  if (size == 0) {
    deallocate(block);
    return nullptr;
  }
  if (block == nullptr) return allocate(size);
  const std::int64_t before = size_of(block);
  void* moved = std::realloc(block, size);
  if (moved != nullptr) count(size_of(moved) - before);
  return moved;
}

void release() {
  // Several at once would crowd out the threads that serve clients. And where a sanitizer has
  // replaced malloc, glibc's sets itself up in malloc_trim, and not safely.
  static std::mutex one_at_a_time;
  const std::lock_guard lock(one_at_a_time);
  if (mi_collect != nullptr) return mi_collect(true);
  malloc_trim(0);
}

bool has_shrunk() {
  constexpr std::size_t kLeastWorthIt = 2 << 20;
  const std::size_t now = used();
  highest = std::max(highest, now);
  return highest - now >= kLeastWorthIt + now / 16;
}

void release_if_shrunk() {
  if (!has_shrunk()) return;
  highest = used();
  release();
}

void keep_tight(bool is_tight) {
  // With any delay, mimalloc 2.0 keeps free pages until it next happens to work near them.
  constexpr long kUsualDelayMs = 25;
  if (returns_pages()) mi_option_set(mi_option_decommit_delay, is_tight ? 0 : kUsualDelayMs);
}

bool returns_pages() {
  return mi_collect != nullptr;
}

const char* allocator_name() {
  return mi_collect != nullptr ? "mimalloc" : "libc";
}

}  // namespace cairn::server::heap

// Every form, since the allocator's library has its own of each.
namespace heap = cairn::server::heap;
using std::align_val_t;
using std::nothrow_t;
using std::size_t;

// clang-format off
// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name)
void* operator new(size_t n) { return heap::or_throw(heap::allocate(n)); }
void* operator new[](size_t n) { return heap::or_throw(heap::allocate(n)); }
void* operator new(size_t n, align_val_t a) { return heap::or_throw(heap::allocate(n, a)); }
void* operator new[](size_t n, align_val_t a) { return heap::or_throw(heap::allocate(n, a)); }
void* operator new(size_t n, const nothrow_t&) noexcept { return heap::allocate(n); }
void* operator new[](size_t n, const nothrow_t&) noexcept { return heap::allocate(n); }
void* operator new(size_t n, align_val_t a, const nothrow_t&) noexcept { return heap::allocate(n, a); }
void* operator new[](size_t n, align_val_t a, const nothrow_t&) noexcept { return heap::allocate(n, a); }
void operator delete(void* p) noexcept { heap::deallocate(p); }
void operator delete[](void* p) noexcept { heap::deallocate(p); }
void operator delete(void* p, size_t n) noexcept { heap::deallocate(p, n); }
void operator delete[](void* p, size_t n) noexcept { heap::deallocate(p, n); }
void operator delete(void* p, align_val_t) noexcept { heap::deallocate(p); }
void operator delete[](void* p, align_val_t) noexcept { heap::deallocate(p); }
void operator delete(void* p, size_t, align_val_t) noexcept { heap::deallocate(p); }
void operator delete[](void* p, size_t, align_val_t) noexcept { heap::deallocate(p); }
void operator delete(void* p, const nothrow_t&) noexcept { heap::deallocate(p); }
void operator delete[](void* p, const nothrow_t&) noexcept { heap::deallocate(p); }
void operator delete(void* p, align_val_t, const nothrow_t&) noexcept { heap::deallocate(p); }
void operator delete[](void* p, align_val_t, const nothrow_t&) noexcept { heap::deallocate(p); }
// NOLINTEND(readability-inconsistent-declaration-parameter-name)
// clang-format on
