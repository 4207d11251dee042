#pragma once

#include <cstddef>
#include <cstdint>
#include <deque>
#include <mutex>
#include <optional>
#include <vector>

#include "storage/key.hpp"

namespace cairn::storage {

// A key by its database and hash, which is enough to find its record again.
class KeyHandle {
 public:
  KeyHandle(Db db, const Key& key)
      : bits_(std::uint64_t{db} << kHashBits | key.hash % (1ULL << kHashBits)) {}

  Db db() const { return static_cast<Db>(bits_ >> kHashBits); }
  // It has no name, but the right shard and place.
  Key key() const { return {{}, bits_}; }
  bool operator==(const KeyHandle&) const = default;

 private:
  static constexpr unsigned kHashBits = 54;

  std::uint64_t bits_;
};

// Two of the three queues of S3-FIFO (Yang et al., SOSP 2023). A new key is on probation in a small
// queue, and is evicted from its end unless it has been used again. So a scan displaces only other
// newcomers. The ghosts remember those keys for a while, and one that returns skips probation.
//
// The third, main queue is a clock hand that goes round the tables, and so takes no memory.
//
// Any thread may call it.
class S3Fifo {
 public:
  // Returns whether it is on probation.
  bool admit(KeyHandle key);
  // The oldest, if the queue is longer than its share.
  std::optional<KeyHandle> next_to_judge();
  void add_ghost(KeyHandle key);
  // The sizes follow the number of keys in the store.
  void set_population(std::size_t keys);

 private:
  std::uint16_t& ghost_slot(KeyHandle key);

  std::mutex mutex_;
  std::size_t population_ = 0;
  std::deque<KeyHandle> small_;
  std::vector<std::uint16_t> ghosts_;  // fingerprints; a new one takes the place of an old
};

}  // namespace cairn::storage
