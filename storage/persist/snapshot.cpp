#include "storage/persist/snapshot.hpp"

#include <algorithm>
#include <mutex>
#include <utility>

#include <absl/cleanup/cleanup.h>
#include <absl/container/flat_hash_set.h>

#include "storage/persist/crc64.hpp"
#include "storage/persist/rdb_value.hpp"

namespace cairn::storage {
namespace {

constexpr std::uint64_t kEnd = Table<Record>::kEndPosition;
// A step keeps a shard's writers waiting for some tens of microseconds.
constexpr std::size_t kKeysPerStep = 128;
constexpr std::size_t kBytesPerWrite = 64 << 10;

void lock_shared(ShardLock& lock) {
  if (!lock.spin(LockMode::shared))
    lock.sleep_until(LockMode::shared, ShardLock::Clock::time_point::max());
}

// Holds a value's lock, and follows it when a RENAME takes it to another shard.
class ValueLock {
 public:
  ValueLock(Store& store, const Value& value) : store_(store), value_(value) { lock(); }
  ValueLock(const ValueLock&) = delete;
  ValueLock& operator=(const ValueLock&) = delete;
  ~ValueLock() { unlock(); }

  void lock() {
    for (std::size_t shard = kShardCount; shard != value_.shard();) {
      unlock();
      shard = value_.shard();
      held_ = &store_.shard(shard).lock;
      lock_shared(*held_);
    }
  }
  void unlock() {
    if (held_ != nullptr) std::exchange(held_, nullptr)->unlock(LockMode::shared);
  }

 private:
  Store& store_;
  const Value& value_;
  ShardLock* held_ = nullptr;
};

}  // namespace

// Guarded by its shard's lock. A flushed partition is destroyed without that, hence the mutex.
class Snapshot::Keeper final : public Partition::Keeper {
 public:
  Keeper(Db its_db, std::size_t its_shard, std::shared_ptr<Spill> spill)
      : db(its_db), shard(its_shard), spill_(std::move(spill)) {
    count_own_memory();
  }

  bool before_change(const Key& key, const Record* old, const Record* next) noexcept override {
    if (cursor_ == kEnd || spill_->has_ended()) return false;
    if (key.position() < cursor_) return true;
    if (old != nullptr && settled_.erase(old) == 0) spill_->add(db, *old);
    if (next != nullptr) settled_.insert(next);
    count_own_memory();
    return true;
  }

  void moved_to(const Table<Record>& records) noexcept override { records_ = &records; }

  void inherit(Table<Record>& records) noexcept override {
    const std::lock_guard lock(mutex_);
    if (cursor_ == kEnd) return;
    if (!spill_->has_ended()) {
      std::size_t bytes = records.bytes();
      records.for_each([&](const Record& record) { bytes += record.bytes(); });
      inherited_memory_.set(bytes);
    }
    inherited_.swap(records);
    records_ = &inherited_;
  }

  // Returns whether there is more.
  bool step(rdb::Keys& out) {
    const std::lock_guard lock(mutex_);
    for (std::size_t met = 0; cursor_ < kEnd && met < kKeysPerStep; ++met) {
      records_->prefetch_ahead(cursor_);
      cursor_ = records_->scan(cursor_, [&](const Record& record) {
        ++met;
        if (!settled_.contains(&record) && !spill_->freeze(db, record)) out.add(db, record);
      });
      if (out.bytes() >= kBytesPerWrite) break;
    }
    return cursor_ < kEnd;
  }

  // After the last step, with no lock, since freeing a large value takes long.
  void let_go() {
    const std::lock_guard lock(mutex_);
    settled_ = Settled();
    inherited_.drain([](Record::Ptr) {});
    count_own_memory();
    inherited_memory_.set(0);
  }

  const Db db;
  const std::size_t shard;

 private:
  using Settled = absl::flat_hash_set<const Record*>;

  // It outlives the snapshot, until its partition next changes.
  void count_own_memory() {
    constexpr std::size_t kSharing = 32;
    own_memory_.set(sizeof(Keeper) + kSharing + (settled_.capacity() * (sizeof(void*) + 1)));
  }

  std::shared_ptr<Spill> spill_;
  std::mutex mutex_;
  const Table<Record>* records_ = nullptr;
  Table<Record> inherited_;
  std::uint64_t cursor_ = 0;  // the positions before it are written
  Settled settled_;           // records that are newer than the cut, or were spilled
  heap::Overhead own_memory_;
  heap::Overhead inherited_memory_;
};

Snapshot::Snapshot(Store& store, rdb::Header header, const Options& options)
    : store_(store),
      header_(std::move(header)),
      options_(options),
      spill_(std::make_shared<Spill>(rdb::Keys(options.compression, options.dialect, options.usage),
                                     options.congested)) {
  for (Db db = 0; db < store.databases(); ++db) {
    for (Partition& partition : store.database(db)) {
      for (const Record* record : partition.extended().one_of_each_type())
        header_.version = std::max(header_.version, rdb::form_of(*record, options.dialect).version);
    }
  }
  for (Db db = 0; db < store.databases(); ++db) {
    sizes_.push_back(store.census(db));
    for (std::size_t shard = 0; shard < kShardCount; ++shard) {
      Partition& partition = store.partition(db, shard);
      if (partition.size() == 0) continue;
      partition.keep_with(keepers_.emplace_back(std::make_shared<Keeper>(db, shard, spill_)));
    }
  }
}

Snapshot::~Snapshot() {
  spill_->end();
  while (Spill::Large* large = spill_->start_large()) drop_large(*large);
}

void Snapshot::write(absl::FunctionRef<void(std::string_view)> sink) {
  std::optional<std::uint64_t> checksum;
  if (options_.checksum) checksum = 0;
  const auto emit = [&](std::string_view bytes) {
    if (bytes.empty()) return;
    if (checksum) checksum = crc64(bytes, *checksum);
    sink(bytes);
  };
  emit(rdb::start_of_file(header_));
  rdb::Keys keys(options_.compression, options_.dialect, options_.usage);
  for (Db db = 0; db < sizes_.size(); ++db) {
    if (sizes_[db].keys > 0) keys.expect(db, sizes_[db].keys, sizes_[db].expiring);
  }
  emit(keys.take());

  const auto step = [&](Keeper& keeper) {
    ShardLock& lock = store_.shard(keeper.shard).lock;
    lock_shared(lock);
    const absl::Cleanup unlock = [&] { lock.unlock(LockMode::shared); };
    return keeper.step(keys);
  };
  for (const auto& keeper : keepers_) {
    for (bool more = true; more;) {
      more = step(*keeper);
      if (keys.bytes() >= kBytesPerWrite) emit(keys.take());
      write_spilled(keys, emit);
    }
    keeper->let_go();
  }
  write_spilled(keys, emit);
  emit(keys.take());
  for (std::string run; !(run = spill_->take(0)).empty();) emit(run);
  sink(rdb::end_of_file(checksum));
}

void Snapshot::write_spilled(rdb::Keys& keys, Sink emit) {
  while (true) {
    for (std::string run; !(run = spill_->take(kBytesPerWrite)).empty();) emit(run);
    Spill::Large* large = spill_->start_large();
    if (large == nullptr) return;
    write_large(*large, keys, emit);
    drop_large(*large);
    emit(keys.take());  // since other keys may not come in the midst of it
  }
}

void Snapshot::write_large(Spill::Large& large, rdb::Keys& keys, Sink emit) {
  // Pieces may also be many and empty, as where most members have changed.
  constexpr std::size_t kPiecesPerStep = 512;
  rdb::Output& out = keys.start(large.db, *large.record, large.form);
  ValueLock lock(store_, *large.record->value());
  std::size_t pieces = 0;
  large.frozen->write(out, [&] {
    if (out.bytes.size() < kBytesPerWrite && ++pieces < kPiecesPerStep) return;
    pieces = 0;
    lock.unlock();
    spill_->count_orphans();
    emit(out.bytes);
    out.bytes.clear();
    lock.lock();
  });
}

void Snapshot::drop_large(Spill::Large& large) {
  {
    const ValueLock lock(store_, *large.record->value());
    large.frozen.reset();
  }
  spill_->drop_large();
}

}  // namespace cairn::storage
