#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

namespace cairn::plugins {

// A count that many threads add to, spread out so that they do not share a cache line.
class SharedCounter {
 public:
  void increment(std::size_t thread, std::uint64_t amount = 1) {
    stripes_[thread % stripes_.size()].count.fetch_add(amount, std::memory_order_relaxed);
  }
  std::uint64_t total() const {
    std::uint64_t sum = 0;
    for (const Stripe& stripe : stripes_) sum += stripe.count.load(std::memory_order_relaxed);
    return sum;
  }

 private:
  struct alignas(64) Stripe {
    std::atomic<std::uint64_t> count = 0;
  };
  std::array<Stripe, 16> stripes_;
};

}  // namespace cairn::plugins
