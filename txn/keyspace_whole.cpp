// Keyspace: operations on a whole database.

#include <algorithm>
#include <limits>
#include <span>
#include <vector>

#include "storage/random.hpp"
#include "txn/keyspace.hpp"
#include "txn/transaction.hpp"

namespace cairn::txn {
namespace {

using storage::kShardCount;
using storage::Partition;
using storage::Record;

constexpr std::uint64_t kPositionsPerShard = storage::Table<Record>::kEndPosition;

void swap_all(std::span<Partition> a, std::span<Partition> b) {
  for (std::size_t shard = 0; shard < kShardCount; ++shard) a[shard].swap(b[shard]);
}

}  // namespace

std::size_t Keyspace::size() {
  read_everything();
  std::size_t keys = 0;
  for (const Partition& part : txn_.store().database(db_)) keys += part.size();
  return keys;
}

void Keyspace::for_each(Visit visit) {
  read_everything();
  for (const Partition& part : txn_.store().database(db_)) {
    part.records().for_each([&](const Record& record) {
      if (!has_expired(record)) visit(record);
    });
  }
}

// A cursor is a shard and a position in its table.
std::uint64_t Keyspace::scan(std::uint64_t cursor, std::size_t count, Visit visit) {
  if (txn_.fence != nullptr) txn_.fence->admit_all(LockMode::shared);
  if (txn_.reads != nullptr) txn_.reads->trip();

  constexpr std::uint64_t kEnd = kShardCount * kPositionsPerShard;
  for (std::size_t met = 0; met < count && cursor < kEnd;) {
    const std::size_t shard = cursor / kPositionsPerShard;
    txn_.locks().require(shard, LockMode::shared);
    const auto position = static_cast<std::uint32_t>(cursor);
    cursor += partition(shard).records().scan(position, [&](const Record& record) {
      ++met;
      if (!has_expired(record)) visit(record);
    }) - position;
  }
  return cursor < kEnd ? cursor : 0;
}

const Record* Keyspace::random() {
  const std::size_t keys = size();
  if (keys == 0) return nullptr;

  // Picks again if it meets an expired key. Only when nearly all are does it have to search.
  constexpr int kPicks = 100;
  for (int pick = 0; pick < kPicks; ++pick) {
    std::size_t shard = 0;
    for (auto rank = storage::random_below(keys); rank >= partition(shard).size(); ++shard) {
      rank -= partition(shard).size();
    }
    const Record& record = partition(shard).records().random();
    if (!has_expired(record)) return &record;
  }
  const Record* alive = nullptr;
  for_each([&](const Record& record) { alive = &record; });
  return alive;
}

void Keyspace::clear(Freeing freeing) {
  txn_.lock_all(LockMode::exclusive);
  origin_.announced_ = true;
  const std::span<Partition> live = txn_.store().database(db_);
  if (std::ranges::all_of(live, [](const Partition& part) { return part.size() == 0; })) return;
  announce_watched_keys(db_, db_);
  txn_.all_stirred = true;

  using Contents = std::vector<Partition>;
  const auto dispose = [&reclaimer = txn_.store().reclaimer(), freeing](Contents* contents) {
    std::unique_ptr<Contents> owned(contents);
    if (freeing == Freeing::in_background) reclaimer.dispose(std::move(owned));
  };
  std::unique_ptr<Contents, decltype(dispose)> old(new Contents(kShardCount), dispose);
  swap_all(live, *old);
  if (storage::UndoLog* undo = txn_.undo()) {
    undo->push([live, old = std::move(old)] { swap_all(live, *old); });
  }
}

void Keyspace::swap_with(storage::Db other) {
  txn_.lock_all(LockMode::exclusive);
  origin_.announced_ = true;
  if (other == db_) return;
  for (const storage::Db watched : {db_, other}) {
    announce_watched_keys(watched, db_);
    announce_watched_keys(watched, other);
  }

  txn_.all_stirred = true;

  const auto swap = [a = txn_.store().database(db_), b = txn_.store().database(other)] {
    swap_all(a, b);
  };
  swap();
  if (storage::UndoLog* undo = txn_.undo()) undo->push(swap);
}

void Keyspace::read_everything() {
  txn_.lock_all(LockMode::shared);
  // A watch cannot name every key, so it has to assume the worst.
  if (txn_.reads != nullptr) txn_.reads->trip();
}

void Keyspace::announce_watched_keys(storage::Db db, storage::Db if_present_in) {
  for (std::size_t shard = 0; shard < kShardCount; ++shard) {
    for (const std::string& name : txn_.store().shard(shard).watches.watched_keys(db)) {
      const storage::Key key(name);
      const Record* record = txn_.store().partition(if_present_in, shard).records().find(key);
      if (record != nullptr && !has_expired(*record)) txn_.note_change(db, key);
    }
  }
}

}  // namespace cairn::txn
