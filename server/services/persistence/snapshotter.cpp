#include "server/services/persistence/snapshotter.hpp"

#include <pthread.h>

#include <ctime>

#include "protocol/heap.hpp"
#include "server/config/version.hpp"
#include "server/services/scripting/libraries.hpp"
#include "server/table/gate.hpp"
#include "storage/persist/snapshot.hpp"

namespace cairn::server {
namespace {

// As in Redis, a snapshot has a key's idle time or its frequency only if eviction goes by that.
storage::rdb::UsageOf usage_to_save(txn::EvictionPolicy policy, const storage::UseTracker& uses) {
  using enum txn::EvictionPolicy;
  using storage::Record;
  using storage::Usage;
  if (policy == allkeys_lfu || policy == volatile_lfu)
    return [&uses](const Record& record) { return Usage{.frequency = uses.frequency(record)}; };
  if (policy == allkeys_lru || policy == volatile_lru ||
      uses.ranking() == storage::Ranking::modification)
    return [](const Record& record) { return Usage{.idle_seconds = record.idle_time().count()}; };
  return nullptr;
}

}  // namespace

Snapshotter::Turn::Turn(Snapshotter& owner) : owner_(owner) {
  std::unique_lock lock(owner.mutex_);
  owner.changed_.wait(lock, [&] { return !owner.busy_; });
  owner.busy_ = true;
  owner.cancelled_ = owner.stopping_.load();
}

Snapshotter::Turn::~Turn() {
  const std::lock_guard lock(owner_.mutex_);
  owner_.busy_ = false;
  owner_.changed_.notify_all();
}

void Snapshotter::Turn::take(storage::rdb::Dialect dialect,
                             absl::FunctionRef<void(storage::rdb::Header&)> at_cut,
                             absl::FunctionRef<void(std::string_view)> sink) {
  using storage::rdb::Compression;
  const auto settings = owner_.settings_.get();
  const storage::Snapshot::Options options{
      .compression = settings->rdbcompression ? Compression::lzf : Compression::none,
      .dialect = dialect,
      .checksum = settings->rdbchecksum,
      .usage = usage_to_save(settings->maxmemory_policy, owner_.store_.uses()),
      .congested = [&gate = owner_.gate_](bool on) { gate.set_if(on, Gate::kSnapshotCongested); }};
  storage::rdb::Header header{
      .fields = {{"redis-ver", std::string(kRedisVersion)},
                 {"redis-bits", "64"},
                 {"ctime", std::to_string(std::time(nullptr))},
                 {std::string(kVersionField), std::string(cairn_version())}}};
  std::optional<storage::Snapshot> snapshot;
  {
    const storage::AllShardsLock all_shards(owner_.store_);
    header.libraries = owner_.libraries_.get()->sources();
    at_cut(header);
    snapshot.emplace(owner_.store_, std::move(header), options);
  }
  snapshot->write([&](std::string_view bytes) {
    if (owner_.cancelled_) throw Cancelled();
    sink(bytes);
  });
}

void Snapshotter::start() {
  thread_ = std::thread([this] { work(); });
}

void Snapshotter::wake() {
  const std::lock_guard lock(mutex_);
  woken_ = true;
  changed_.notify_all();
}

void Snapshotter::stop() {
  if (!thread_.joinable()) return;
  {
    const std::lock_guard lock(mutex_);
    stopping_ = cancelled_ = true;
    changed_.notify_all();
  }
  thread_.join();
  stopping_ = false;
}

void Snapshotter::work() {
  constexpr auto kInterval = std::chrono::milliseconds(100);
  pthread_setname_np(pthread_self(), "cairn-snapshot");
  std::unique_lock lock(mutex_);
  while (!stopping_) {
    woken_ = false;
    lock.unlock();
    for (const auto& task : periodic_tasks_) {
      const heap::TentativeAllocations tentative;  // so that the task's buffers cause no eviction
      task();
    }
    lock.lock();
    changed_.wait_for(lock, kInterval, [&] { return stopping_ || woken_; });
  }
}

void SnapshotRuns::end(bool worked) {
  last_seconds = current_seconds();
  running_since.reset();
  last_ended = Clock::now();
  successes += worked ? 1 : 0;
  failures_in_a_row = worked ? 0 : failures_in_a_row + 1;
}

bool SnapshotRuns::may_retry(std::chrono::seconds interval) const {
  return failures_in_a_row == 0 || Clock::now() - last_ended >= interval;
}

std::int64_t SnapshotRuns::current_seconds() const {
  if (!running_since) return -1;
  return std::chrono::floor<std::chrono::seconds>(Clock::now() - *running_since).count();
}

}  // namespace cairn::server
