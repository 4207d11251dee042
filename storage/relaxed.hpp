#pragma once

#include <atomic>

namespace cairn::storage {

// A value with one writer at a time, which other threads may glance at without a lock: for
// statistics and hints. It costs what a plain variable does, and orders nothing.
template <class T>
class Relaxed {
 public:
  Relaxed() = default;
  Relaxed(T value) : value_(value) {}
  Relaxed(const Relaxed& other) : value_(other.get()) {}
  ~Relaxed() = default;

  Relaxed& operator=(const Relaxed& other) {
    if (this != &other) set(other.get());
    return *this;
  }
  Relaxed& operator=(T value) {
    set(value);
    return *this;
  }

  T get() const { return value_.load(std::memory_order_relaxed); }
  void set(T value) { value_.store(value, std::memory_order_relaxed); }
  operator T() const { return get(); }

  void operator+=(T amount) { set(get() + amount); }
  void operator-=(T amount) { set(get() - amount); }
  void operator++() { *this += 1; }
  void operator--() { *this -= 1; }

 private:
  std::atomic<T> value_{};
};

}  // namespace cairn::storage
