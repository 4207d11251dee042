#include "storage/persist/snapshot.hpp"

#include <atomic>
#include <mutex>

#include <absl/cleanup/cleanup.h>
#include <absl/container/flat_hash_set.h>

#include "storage/persist/crc64.hpp"

namespace cairn::storage {
namespace {

constexpr std::uint64_t kEnd = Table<Record>::kEndPosition;
// A step keeps a shard's writers waiting for some tens of microseconds.
constexpr std::size_t kKeysPerStep = 128;
constexpr std::size_t kBytesPerWrite = 64 << 10;
constexpr std::size_t kSpillBeforeCongestion = 4 << 20;

}  // namespace

// The old values that writers have saved.
class Snapshot::Spill {
 public:
  explicit Spill(const Options& options)
      : keys_(options.compression), congested_(options.congested) {}

  void add(Db db, const Record& record) noexcept {
    const std::lock_guard lock(mutex_);
    if (ended) return;
    try {
      keys_.add(db, record);
    } catch (const std::bad_alloc&) {
      ended = true;
    }
    report(keys_.bytes() > kSpillBeforeCongestion);
  }

  std::string take(std::size_t at_least) {
    const std::lock_guard lock(mutex_);
    if (ended) throw std::runtime_error("there is no memory for the keys that changed meanwhile");
    if (keys_.bytes() < at_least) return {};
    report(false);
    return keys_.take();
  }

  void end() {
    const std::lock_guard lock(mutex_);
    ended = true;
    keys_.take();
    report(false);
  }

  std::atomic<bool> ended = false;

 private:
  void report(bool congested) {
    if (std::exchange(is_congested_, congested) != congested) congested_(congested);
  }

  std::mutex mutex_;
  rdb::Keys keys_;
  std::function<void(bool)> congested_;
  bool is_congested_ = false;
};

// Guarded by its shard's lock. A flushed partition is destroyed without that, hence the mutex.
class Snapshot::Keeper final : public Partition::Keeper {
 public:
  Keeper(Db its_db, std::size_t its_shard, std::shared_ptr<Spill> spill)
      : db(its_db), shard(its_shard), spill_(std::move(spill)) {}

  bool before_change(const Key& key, const Record* old, const Record* next) noexcept override {
    if (cursor_ == kEnd || spill_->ended) return false;
    if (key.position() < cursor_) return true;
    if (old != nullptr && settled_.erase(old) == 0) spill_->add(db, *old);
    if (next != nullptr) settled_.insert(next);
    return true;
  }

  void moved_to(const Table<Record>& records) noexcept override { records_ = &records; }

  void inherit(Table<Record>& records) noexcept override {
    const std::lock_guard lock(mutex_);
    if (cursor_ == kEnd) return;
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
        if (!settled_.contains(&record)) out.add(db, record);
      });
      if (out.bytes() >= kBytesPerWrite) break;
    }
    if (cursor_ < kEnd) return true;
    settled_ = Settled();
    inherited_.drain([](Record::Ptr) {});
    return false;
  }

  const Db db;
  const std::size_t shard;

 private:
  using Settled = absl::flat_hash_set<const Record*>;

  std::shared_ptr<Spill> spill_;
  std::mutex mutex_;
  const Table<Record>* records_ = nullptr;
  Table<Record> inherited_;
  std::uint64_t cursor_ = 0;  // the positions before it are written
  Settled settled_;           // records that are newer than the cut, or were spilled
};

Snapshot::Snapshot(Store& store, rdb::Header header, const Options& options)
    : store_(store),
      header_(std::move(header)),
      options_(options),
      spill_(std::make_shared<Spill>(options)) {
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
}

void Snapshot::write(absl::FunctionRef<void(std::string_view)> sink) {
  std::optional<std::uint64_t> checksum;
  if (options_.checksum) checksum = 0;
  const auto emit = [&](const std::string& bytes) {
    if (bytes.empty()) return;
    if (checksum) checksum = crc64(bytes, *checksum);
    sink(bytes);
  };
  emit(rdb::start_of_file(header_));
  rdb::Keys keys(options_.compression);
  for (Db db = 0; db < sizes_.size(); ++db) {
    if (sizes_[db].keys > 0) keys.expect(db, sizes_[db].keys, sizes_[db].expiring);
  }
  emit(keys.take());

  const auto step = [&](Keeper& keeper) {
    ShardLock& lock = store_.shard(keeper.shard).lock;
    lock.sleep_until(LockMode::shared, ShardLock::Clock::time_point::max());
    const absl::Cleanup unlock = [&] { lock.unlock(LockMode::shared); };
    return keeper.step(keys);
  };
  for (const auto& keeper : keepers_) {
    for (bool more = true; more;) {
      more = step(*keeper);
      if (keys.bytes() >= kBytesPerWrite) emit(keys.take());
      emit(spill_->take(kBytesPerWrite));
    }
  }
  emit(keys.take());
  emit(spill_->take(0));
  sink(rdb::end_of_file(checksum));
}

}  // namespace cairn::storage
