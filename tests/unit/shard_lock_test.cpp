#include "storage/shard_lock.hpp"

#include <array>
#include <atomic>
#include <thread>
#include <vector>

#include <catch2/catch.hpp>

#include "support/eventually.hpp"

namespace cairn::storage {
namespace {

using namespace std::chrono_literals;
using Readers = PerThread<ShardLock::Reader>;

constexpr auto kForever = ShardLock::Clock::time_point::max();

void read_until_biased(ShardLock& lock, ShardLock::Reader& reader) {
  for (std::uint32_t i = 0; i <= ShardLock::kReadsBeforeBias; ++i) {
    REQUIRE(reader.try_lock(lock));
    reader.unlock(lock);
  }
}

}  // namespace

TEST_CASE("a shard lock admits many readers or one writer") {
  ShardLock lock;
  Readers readers;
  const Readers::Lease reader = readers.take(readers);
  REQUIRE(lock.try_lock(LockMode::shared));
  REQUIRE(lock.try_lock(LockMode::shared));
  CHECK_FALSE(lock.spin(LockMode::exclusive));
  CHECK_FALSE(reader->spin_to_upgrade(lock));
  lock.unlock(LockMode::shared);
  REQUIRE(reader->spin_to_upgrade(lock));
  CHECK_FALSE(lock.try_lock(LockMode::shared));
  CHECK_FALSE(lock.sleep_until(LockMode::exclusive, ShardLock::Clock::now() + 1ms));
  lock.unlock(LockMode::exclusive);
  CHECK(lock.try_lock(LockMode::exclusive));
}

TEST_CASE("a sleeping writer holds readers back until it gets the lock or gives up") {
  ShardLock lock;
  const auto admits_reader = [&] {
    if (!lock.try_lock(LockMode::shared)) return false;
    lock.unlock(LockMode::shared);
    return true;
  };
  REQUIRE(lock.try_lock(LockMode::shared));
  CHECK_FALSE(lock.sleep_until(LockMode::exclusive, ShardLock::Clock::now() + 1ms));
  CHECK(admits_reader());

  std::thread writer([&] {
    if (lock.sleep_until(LockMode::exclusive, kForever)) lock.unlock(LockMode::exclusive);
  });
  CHECK(test::eventually([&] { return !admits_reader(); }));
  lock.unlock(LockMode::shared);
  writer.join();
  CHECK(admits_reader());
}

TEST_CASE("a parked waiter is woken once when the lock is free") {
  ShardLock lock;
  int wakes = 0;
  lock.park(LockMode::exclusive, [&] { ++wakes; });
  CHECK(wakes == 1);

  REQUIRE(lock.try_lock(LockMode::exclusive));
  lock.park(LockMode::shared, [&] { ++wakes; });
  CHECK(wakes == 1);
  CHECK(lock.held_for_long());
  lock.unlock(LockMode::exclusive);
  CHECK(wakes == 2);
  CHECK_FALSE(lock.held_for_long());

  REQUIRE(lock.try_lock(LockMode::exclusive));
  lock.unlock(LockMode::exclusive);
  CHECK(wakes == 2);
}

TEST_CASE("a contended shard lock loses no write and no waiter") {
  constexpr int kRounds = 5000;
  ShardLock lock;
  std::array<int, 2> twins{};
  std::atomic<int> torn_reads = 0;
  const auto work = [&](LockMode mode) {
    for (int round = 0; round < kRounds; ++round) {
      // Some give up and come back, which is when a wake-up is most easily lost.
      const bool hasty = round % 3 == 0;
      while (!lock.sleep_until(mode, hasty ? ShardLock::Clock::now() + 20us : kForever)) {
      }
      if (twins[0] != twins[1]) ++torn_reads;
      if (mode == LockMode::exclusive) ++twins[0];
      if (round % 100 == 0) std::this_thread::sleep_for(50us);
      if (mode == LockMode::exclusive) ++twins[1];
      lock.unlock(mode);
    }
  };
  {
    std::vector<std::jthread> threads;
    for (int i = 0; i < 3; ++i) {
      threads.emplace_back(work, LockMode::shared);
      threads.emplace_back(work, LockMode::exclusive);
    }
  }
  CHECK(torn_reads == 0);
  CHECK(twins[1] == 3 * kRounds);
}

TEST_CASE("the readers of a biased lock keep writers out, and wake them") {
  ShardLock lock;
  Readers readers;
  const Readers::Lease first = readers.take(readers);
  const Readers::Lease second = readers.take(readers);
  read_until_biased(lock, *first);
  REQUIRE(lock.try_lock(LockMode::exclusive));
  CHECK_FALSE(first->try_lock(lock));
  lock.unlock(LockMode::exclusive);

  read_until_biased(lock, *first);
  REQUIRE(first->try_lock(lock));
  REQUIRE(second->try_lock(lock));
  CHECK_FALSE(lock.try_lock(LockMode::exclusive));
  int wakes = 0;
  lock.park(LockMode::exclusive, [&] { ++wakes; });
  first->unlock(lock);
  CHECK(wakes == 0);
  second->unlock(lock);
  CHECK(wakes == 1);

  read_until_biased(lock, *first);
  lock.park(LockMode::exclusive, [&] { ++wakes; });
  CHECK(wakes == 2);
  REQUIRE(first->try_lock(lock));
  REQUIRE(second->try_lock(lock));
  CHECK_FALSE(first->spin_to_upgrade(lock));
  second->unlock(lock);
  REQUIRE(first->spin_to_upgrade(lock));
  CHECK_FALSE(second->try_lock(lock));
  lock.unlock(LockMode::exclusive);
  CHECK(lock.try_lock(LockMode::exclusive));
}

TEST_CASE("no reader overlaps a writer while a lock's bias comes and goes") {
  ShardLock lock;
  Readers readers;
  std::array<int, 2> twins{};
  std::atomic<int> reads = 0;
  std::atomic<int> torn_reads = 0;
  const auto read = [&](const std::stop_token& stop) {
    const Readers::Lease reader = readers.take(readers);
    while (!stop.stop_requested()) {
      if (!reader->try_lock(lock)) lock.sleep_until(LockMode::shared, kForever);
      if (twins[0] != twins[1]) ++torn_reads;
      reader->unlock(lock);
      reads.fetch_add(1, std::memory_order_relaxed);
    }
  };
  {
    const std::array threads{std::jthread(read), std::jthread(read)};
    for (int round = 0; round < 200; ++round) {
      const int enough = reads + static_cast<int>(2 * ShardLock::kReadsBeforeBias);
      while (reads < enough) std::this_thread::sleep_for(10us);
      REQUIRE(lock.sleep_until(LockMode::exclusive, kForever));
      ++twins[0];
      std::this_thread::sleep_for(10us);
      ++twins[1];
      lock.unlock(LockMode::exclusive);
    }
  }
  CHECK(torn_reads == 0);
}

}  // namespace cairn::storage
