#pragma once

#include <mutex>

namespace cairn::storage {

// Tries for a few microseconds: longer than most locks are held, and about what a sleep costs.
template <class Attempt>
bool keep_trying(const Attempt& attempt) {
  constexpr int kSpins = 200;
  for (int i = 0; i < kSpins; ++i) {
    if (attempt()) return true;
#if defined(__x86_64__)
    __builtin_ia32_pause();
#elif defined(__aarch64__)
    asm volatile("isb");
#endif
  }
  return false;
}

// For a mutex that all threads take often, and hold briefly. std::mutex alone would sleep at once.
[[nodiscard]] inline std::unique_lock<std::mutex> spin_then_lock(std::mutex& mutex) {
  if (!keep_trying([&] { return mutex.try_lock(); })) mutex.lock();
  return {mutex, std::adopt_lock};
}

}  // namespace cairn::storage
