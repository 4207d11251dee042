#include "txn/nesting.hpp"

#include <pthread.h>

#include <cstdint>

#include <fmt/core.h>

#include "protocol/error.hpp"

namespace cairn::txn {
namespace {

constexpr std::size_t kStackBytes = std::size_t{16} << 20;

// Where this thread's stack has an eighth left, or 0 if that is unknown.
std::uintptr_t find_stack_floor() {
  pthread_attr_t attributes;
  if (pthread_getattr_np(pthread_self(), &attributes) != 0) return 0;
  void* lowest = nullptr;
  std::size_t size = 0;
  pthread_attr_getstack(&attributes, &lowest, &size);
  pthread_attr_destroy(&attributes);
  return reinterpret_cast<std::uintptr_t>(lowest) + size / 8;
}

}  // namespace

void check_nesting(std::size_t depth, std::size_t limit) {
  if (depth > limit) {
    throw protocol::CommandError(
        fmt::format("ERR nesting is deeper than txn-max-depth ({})", limit));
  }
  if (depth <= 1) return;
  static thread_local const std::uintptr_t stack_floor = find_stack_floor();
  if (reinterpret_cast<std::uintptr_t>(__builtin_frame_address(0)) < stack_floor) {
    throw protocol::CommandError(
        fmt::format("ERR nesting has used up the thread's stack, at depth {}", depth));
  }
}

void widen_stacks() {
  pthread_attr_t attributes;
  if (pthread_getattr_default_np(&attributes) != 0) return;
  std::size_t size = 0;
  pthread_attr_getstacksize(&attributes, &size);
  if (size < kStackBytes && pthread_attr_setstacksize(&attributes, kStackBytes) == 0)
    pthread_setattr_default_np(&attributes);
  pthread_attr_destroy(&attributes);
}

}  // namespace cairn::txn
