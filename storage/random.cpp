#include "storage/random.hpp"

#include <unistd.h>

#include <cstdlib>
#include <random>

namespace cairn::storage {

std::uint64_t entropy() noexcept {
  std::uint64_t bits = 0;
  if (getentropy(&bits, sizeof bits) != 0) std::abort();
  return bits;
}

std::uint64_t random_below(std::uint64_t bound) {
  static thread_local std::mt19937_64 generator(entropy());
  return std::uniform_int_distribution<std::uint64_t>(0, bound - 1)(generator);
}

}  // namespace cairn::storage
