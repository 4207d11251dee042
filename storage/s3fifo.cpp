#include "storage/s3fifo.hpp"

#include <algorithm>
#include <utility>

namespace cairn::storage {
namespace {

// Never 0, which is an empty slot.
std::uint16_t fingerprint(KeyHandle key) {
  return static_cast<std::uint16_t>(key.key().tag() << 8 | key.key().shard() % 256 | 1);
}

}  // namespace

std::uint16_t& S3Fifo::ghost_slot(KeyHandle key) {
  return ghosts_[key.key().position() * ghosts_.size() >> 32];
}

bool S3Fifo::admit(KeyHandle key) {
  // With nothing to evict, keys that come and go would lengthen the queue for ever.
  constexpr std::size_t kSlack = 200'000;
  const std::lock_guard lock(mutex_);
  if (!ghosts_.empty() && ghost_slot(key) == fingerprint(key)) {
    ghost_slot(key) = 0;
    return false;
  }
  while (small_.size() > 2 * population_ + kSlack) small_.pop_front();
  small_.push_back(key);
  return true;
}

std::optional<KeyHandle> S3Fifo::next_to_judge() {
  constexpr std::size_t kKeysPerPlace = 25;
  const std::lock_guard lock(mutex_);
  if (small_.size() <= population_ / kKeysPerPlace) return std::nullopt;
  const KeyHandle oldest = small_.front();
  small_.pop_front();
  return oldest;
}

void S3Fifo::add_ghost(KeyHandle key) {
  const std::lock_guard lock(mutex_);
  if (ghosts_.size() <= population_ / 2 || ghosts_.size() > 2 * population_ + 1) {
    ghosts_ = std::vector<std::uint16_t>(population_ + 1);
  }
  ghost_slot(key) = fingerprint(key);
}

void S3Fifo::set_population(std::size_t keys) {
  const std::lock_guard lock(mutex_);
  population_ = keys;
}

}  // namespace cairn::storage
