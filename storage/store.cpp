#include "storage/store.hpp"

#include <algorithm>
#include <array>
#include <ctime>

#include "storage/prefetch.hpp"

namespace cairn::storage {

void Store::prefetch(Db db, std::span<const Key> keys, Reach reach, ShardLock::Reader& reader) {
  keys = keys.first(std::min(keys.size(), kMaxPrefetched));
  for (const Key& key : keys) {
    __builtin_prefetch(&shard(key.shard()));
    partition(db, key.shard()).records().prefetch_bucket(key);
  }
  // Each pass follows one more pointer. Unlike an address, what is there can be freed under us.
  const auto pass = [&](const auto& step) {
    for (const Key& key : keys) {
      ShardLock& lock = shard(key.shard()).lock;
      if (!reader.try_lock(lock)) continue;
      step(partition(db, key.shard()).records(), key);
      reader.unlock(lock);
    }
  };
  // A processor may drop a prefetch whose page it has yet to look up, so each is asked for twice.
  const auto fetch = [&](const auto& find) {
    std::array<const void*, kMaxPrefetched> found;
    std::size_t count = 0;
    pass([&](const auto& records, const Key& key) {
      const void* address = find(records, key);
      if (address == nullptr) return;
      __builtin_prefetch(address);
      found[count++] = address;
    });
    for (const void* address : std::span(found).first(count)) prefetch_small(address);
    return count;
  };
  fetch([](const Table<Record>& records, const Key& key) { return records.guess(key); });
  if (reach == Reach::records) return;
  const auto value_of = [](const Table<Record>& records, const Key& key) {
    const Record* record = records.find(key);
    if (record != nullptr && record->value() == nullptr) prefetch_start(record->text());
    return record != nullptr ? record->value() : nullptr;
  };
  if (fetch(value_of) == 0) return;
  pass([&](const auto& records, const Key& key) {
    if (const Value* value = value_of(records, key)) value->prefetch();
  });
}

Store::Census Store::census(Db db) {
  Census census;
  double deadlines = 0;
  for (const Partition& part : database(db)) {
    census.keys += part.size();
    census.with_expiring_parts += part.extended().with_expiring_parts();
    census.table_bytes += part.records().bytes();
    if (part.expiring() == 0) continue;
    census.expiring += part.expiring();
    deadlines += part.sum_of_deadlines();
  }
  if (census.expiring > 0) {
    constexpr double kLongest = 9e18;  // what fits the result
    const double left = deadlines / static_cast<double>(census.expiring) -
                        static_cast<double>(clock_now().time_since_epoch().count());
    census.average_ttl =
        std::chrono::milliseconds(static_cast<std::int64_t>(std::clamp(left, 0.0, kLongest)));
  }
  return census;
}

AllShardsLock::AllShardsLock(Store& store) : store_(store) {
  // Behind a slow procedure it lets go and starts over, so that clients are not kept waiting too.
  constexpr int kPoliteTries = 8;
  for (int tries = 0; held_ < kShardCount;) {
    ShardLock& lock = store.shard(held_).lock;
    if (!lock.try_lock(LockMode::exclusive) &&
        !lock.sleep_until(LockMode::exclusive, ShardLock::Clock::now() + ShardLock::kBriefWait)) {
      const bool polite = tries++ < kPoliteTries;
      if (polite) release();
      lock.sleep_until(LockMode::exclusive, ShardLock::Clock::time_point::max());
      if (polite) {
        lock.unlock(LockMode::exclusive);
        continue;
      }
    }
    store.shard(held_++).flush_writes_but(nullptr);
  }
}

void AllShardsLock::release() {
  while (held_ > 0) store_.shard(--held_).lock.unlock(LockMode::exclusive);
}

Instant clock_now() {
  return std::chrono::floor<std::chrono::milliseconds>(std::chrono::system_clock::now());
}

std::chrono::steady_clock::time_point coarse_now() {
  timespec now{};
  clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
  return std::chrono::steady_clock::time_point(std::chrono::seconds(now.tv_sec) +
                                               std::chrono::nanoseconds(now.tv_nsec));
}

}  // namespace cairn::storage
