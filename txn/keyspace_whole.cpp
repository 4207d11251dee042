// Keyspace: operations on a whole database.

#include <algorithm>
#include <limits>
#include <span>
#include <vector>

#include <absl/container/inlined_vector.h>

#include "storage/random.hpp"
#include "txn/keyspace.hpp"
#include "txn/shard_walk.hpp"
#include "txn/transaction.hpp"
#include "txn/workspace.hpp"

namespace cairn::txn {
namespace {

using storage::kShardCount;
using storage::Partition;
using storage::Record;

constexpr std::uint64_t kEndCursor = kShardCount * storage::kPositionsPerShard;

void swap_all(std::span<Partition> a, std::span<Partition> b) {
  for (std::size_t shard = 0; shard < kShardCount; ++shard) a[shard].swap(b[shard]);
}

// A shard, with a chance by its share of about `keys` keys. It is never an empty one, unless the
// sizes change meanwhile.
std::size_t pick_shard(Transaction& txn, storage::Db db, std::size_t keys) {
  const std::span<const Partition> partitions = txn.store().database(db);
  // Hashing leaves next to no shard with more than this, so a few blind picks find one.
  const std::size_t most = (2 * keys / kShardCount) + 8;
  for (std::size_t picks = 0; picks < keys && keys >= kShardCount / 8; ++picks) {
    const std::size_t pick = storage::random_below(kShardCount * most);
    if (pick / kShardCount < partitions[pick % kShardCount].size()) return pick % kShardCount;
  }
  // A larger transaction may have keys of its own, which no tally has yet.
  const auto occupied = txn.is_bare() ? txn.store().key_counts().occupied(db) : std::nullopt;
  const auto from = [&](std::size_t shard) { return occupied ? occupied->next(shard) : shard; };
  std::size_t rank = storage::random_below(keys);
  for (std::size_t shard = from(0); shard < kShardCount; shard = from(shard + 1)) {
    const std::size_t size = partitions[shard].size();
    if (rank < size) return shard;
    rank -= size;
  }
  return 0;
}

}  // namespace

std::optional<std::size_t> Keyspace::size_without_locks() {
  if (!txn_.is_bare()) return std::nullopt;
  const std::optional<std::size_t> keys = txn_.store().key_counts().of(db_);
  txn_.sink().flush_queues();
  return keys;
}

std::size_t Keyspace::size() {
  if (const auto keys = size_without_locks()) return *keys;
  read_everything();
  std::size_t keys = 0;
  for (const Partition& part : txn_.store().database(db_)) keys += part.size();
  if (Workspace* workspace = txn_.workspace()) {
    for (const auto& [place, used] : workspace->keys().between(db_, 0, kEndCursor)) {
      if (!used.pending.is_set) continue;
      if (partition(used.key.shard()).records().find(used.key) != nullptr) --keys;
      if (used.pending.record && !has_pending_expired(*used.pending.record)) ++keys;
    }
  }
  return keys;
}

void Keyspace::for_each(Visit visit) {
  if (!txn_.is_bare()) read_everything();
  // Every lock comes first, since a wait for one may end the attempt.
  absl::InlinedVector<std::uint16_t, kShardCount> shards;
  ShardWalk walk(txn_, db_);
  for (auto shard = walk.lock_from(0); shard < kShardCount; shard = walk.lock_from(shard + 1))
    shards.push_back(shard);
  walk.confirm();
  for (const std::size_t shard : shards) {
    partition(shard).records().for_each([&](const Record& record) {
      if (shows(record)) visit(record);
    });
  }
  visit_pending(0, kEndCursor, visit);
}

// A cursor is a shard and a position in its table.
std::uint64_t Keyspace::scan(std::uint64_t cursor, std::size_t count, Visit visit) {
  if (txn_.options().fence != nullptr) txn_.options().fence->admit_all(LockMode::shared);
  note_read_all();

  ShardWalk walk(txn_, db_);
  for (std::size_t met = 0; met < count && cursor < kEndCursor;) {
    const std::size_t shard = walk.lock_from(cursor / storage::kPositionsPerShard);
    cursor = std::max(cursor, shard * storage::kPositionsPerShard);
    if (cursor == kEndCursor) break;
    const auto position = static_cast<std::uint32_t>(cursor);
    const std::uint64_t first = cursor;
    cursor += partition(shard).records().scan(position, [&](const Record& record) {
      ++met;
      if (shows(record)) visit(record);
    }) - position;
    met += visit_pending(first, cursor, visit);
  }
  walk.confirm();
  if (Workspace* workspace = txn_.workspace()) workspace->confirm();
  return cursor < kEndCursor ? cursor : 0;
}

void Keyspace::for_each_in_slot(storage::Slot slot, std::size_t count, std::uint32_t& position,
                                Visit visit) {
  const std::size_t shard = slot % kShardCount;
  txn_.locks().require(shard, LockMode::shared);
  const std::uint32_t start = position;
  std::size_t found = 0;
  const auto walk = [&](std::uint64_t from, std::uint64_t to) {
    while (from < to && found < count) {
      const auto here = static_cast<std::uint32_t>(from);
      from = partition(shard).records().scan(here, [&](const Record& record) {
        if (found == count || storage::slot_of(record.key()) != slot) return;
        if (storage::Key(record.key()).position() >= to) return;
        if (found++ == 0) position = here;
        visit(record);
      });
    }
  };
  walk(start, storage::kPositionsPerShard);
  walk(0, start);
}

std::uint64_t Keyspace::epoch() const {
  return txn_.workspace() != nullptr ? txn_.workspace()->epoch : 0;
}

bool Keyspace::shows(const Record& committed) {
  const Workspace* workspace = txn_.workspace();
  return !has_expired(committed) &&
         (workspace == nullptr ||
          workspace->pending(db_, txn_.store().key(committed.key())) == nullptr);
}

// Returns how many it met.
std::size_t Keyspace::visit_pending(std::uint64_t first, std::uint64_t last, Visit visit) {
  if (txn_.workspace() == nullptr) return 0;
  std::size_t met = 0;
  for (const auto& [place, used] : txn_.workspace()->keys().between(db_, first, last)) {
    if (!used.pending.is_set) continue;
    ++met;
    const Record* record = used.pending.record.get();
    if (record != nullptr && !has_pending_expired(*record)) visit(*record);
  }
  return met;
}

// The first key after a random cursor, since nothing knows how many keys each part shows.
const Record* Keyspace::random_in_workspace() {
  const Record* found = nullptr;
  note_read_all();
  for (const std::string& name : earlier_picks(1))
    found = look_up(txn_.lock(db_, name, LockMode::shared));
  std::uint64_t met = 0;
  const auto consider = [&](const Record& record) {
    if (storage::random_below(++met) == 0) found = &record;
  };
  for (std::uint64_t cursor : {storage::random_below(kEndCursor), std::uint64_t{0}}) {
    while (found == nullptr && (cursor = scan(cursor, 1, consider)) != 0) {
    }
  }
  if (found != nullptr) picked(found->key());
  return found;
}

// Null if it met a busy shard or an expired key each time.
const Record* Keyspace::random_under_one_lock(std::size_t keys) {
  constexpr int kPicks = 4;
  for (int pick = 0; pick < kPicks; ++pick) {
    const std::size_t shard = pick_shard(txn_, db_, keys);
    if (!txn_.locks().try_require(shard, LockMode::shared) || partition(shard).size() == 0)
      continue;
    const Record& record = partition(shard).records().random();
    if (!has_expired(record)) return &record;
  }
  return nullptr;
}

const Record* Keyspace::random() {
  if (txn_.workspace() != nullptr) return random_in_workspace();
  if (const auto keys = size_without_locks()) {
    if (*keys == 0) return nullptr;
    if (const Record* record = random_under_one_lock(*keys)) return record;
  }
  read_everything();
  const std::size_t keys = size();
  if (keys == 0) return nullptr;

  // Picks again if it meets an expired key. Only when nearly all are does it have to search.
  constexpr int kPicks = 100;
  for (int pick = 0; pick < kPicks; ++pick) {
    const Record& record = partition(pick_shard(txn_, db_, keys)).records().random();
    if (!has_expired(record)) return &record;
  }
  const Record* alive = nullptr;
  for_each([&](const Record& record) { alive = &record; });
  return alive;
}

void Keyspace::clear(Freeing freeing) {
  take_everything();
  origin_.announced_ = true;
  const std::span<Partition> live = txn_.store().database(db_);
  if (std::ranges::all_of(live, [](const Partition& part) { return part.size() == 0; })) return;
  txn_.note_writes(txn_.store().census(db_).keys);
  announce_watched_keys(db_, db_);
  txn_.follow_ups().add_all_keys_as_ready();

  using Contents = std::vector<Partition>;
  const auto dispose = [&reclaimer = txn_.store().reclaimer(), freeing](Contents* contents) {
    std::unique_ptr<Contents> owned(contents);
    if (freeing != Freeing::in_background) return;
    std::size_t keys = 0;
    for (const Partition& part : *owned) keys += part.size();
    // Whatever their number, since any one key may be a huge collection.
    reclaimer.dispose(std::move(owned), storage::Reclaimer::kFlood, 0, keys);
  };
  std::unique_ptr<Contents, decltype(dispose)> old(new Contents(kShardCount), dispose);
  note_all_resized(db_);
  swap_all(live, *old);
  if (storage::UndoLog* undo = txn_.undo()) {
    undo->push([live, old = std::move(old)] { swap_all(live, *old); });
  }
}

void Keyspace::swap_with(storage::Db other) {
  take_everything();
  origin_.announced_ = true;
  if (other == db_) return;
  txn_.note_writes(1);
  for (const storage::Db watched : {db_, other}) {
    note_all_resized(watched);
    announce_watched_keys(watched, db_);
    announce_watched_keys(watched, other);
  }

  txn_.follow_ups().add_all_keys_as_ready();

  const auto swap = [a = txn_.store().database(db_), b = txn_.store().database(other)] {
    swap_all(a, b);
  };
  swap();
  if (storage::UndoLog* undo = txn_.undo()) undo->push(swap);
}

void Keyspace::load(std::span<Partition> contents) {
  take_everything();
  announce_watched_keys(db_, db_);
  note_all_resized(db_);
  swap_all(txn_.store().database(db_), contents);
  announce_watched_keys(db_, db_);
  txn_.follow_ups().add_all_keys_as_ready();
}

void Keyspace::take_everything() {
  txn_.lock_all(LockMode::exclusive);
  txn_.note_all_replaced();
  origin_.has_begun_ = true;
  if (Outdated* keys = txn_.outdated()) keys->all = true;
}

void Keyspace::note_all_resized(storage::Db db) {
  for (Partition& part : txn_.store().database(db)) txn_.note_resized(db, part);
}

void Keyspace::read_everything() {
  txn_.lock_all(LockMode::shared);
  note_read_all();
}

void Keyspace::note_read_all() {
  // What prepare has read gets locked by name, so here it has to assume the worst.
  if (txn_.options().reads != nullptr) txn_.options().reads->trip();
  if (Workspace* workspace = txn_.workspace()) workspace->use_database(db_);
}

void Keyspace::announce_watched_keys(storage::Db db, storage::Db if_present_in) {
  txn_.note_keys_changed(db);
  for (std::size_t shard = 0; shard < kShardCount; ++shard) {
    for (const std::string& name : txn_.store().shard(shard).watches.watched_keys(db)) {
      const storage::Key key = txn_.store().key(name);
      const Record* record = txn_.store().partition(if_present_in, shard).records().find(key);
      if (record != nullptr && !has_expired(*record)) txn_.note_change(db, key);
    }
  }
}

}  // namespace cairn::txn
