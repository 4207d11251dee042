#include "storage/key.hpp"

#include "storage/random.hpp"

#define XXH_INLINE_ALL
#include <xxhash.h>

namespace cairn::storage {
namespace {

const std::uint64_t kSeed = entropy();

}  // namespace

std::uint64_t hash_bytes(std::string_view bytes) {
  return XXH3_64bits_withSeed(bytes.data(), bytes.size(), kSeed);
}

}  // namespace cairn::storage
