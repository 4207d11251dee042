#include "storage/persist/log_writer.hpp"

#include <pthread.h>

#include <future>
#include <system_error>
#include <utility>
#include <vector>

#include "storage/persist/log_files.hpp"
#include "storage/spin.hpp"

namespace cairn::storage::log {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

// Records that nobody waits for, such as those of expired keys, gather for this long or this large.
constexpr auto kGatherTime = 20ms;
constexpr std::size_t kGatherBytes = 1 << 20;
constexpr std::uint64_t kBytesBeforeCongestion = 32 << 20;
constexpr auto kSyncInterval = 1s;
constexpr auto kRetryInterval = 250ms;

class SyncFailure : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

}  // namespace

struct Writer::Segment {
  void append(std::string& records) {
    if (std::exchange(may_have_debris, true)) file->truncate(size);
    stamp(records, size);
    file->append(records);
    size += records.size();
    may_have_debris = false;
  }

  // The kernel reports a lost page to one caller, once.
  void sync() {
    const std::lock_guard lock(sync_mutex);
    try {
      if (sync_failure.empty()) return file->sync();
    } catch (const std::system_error& error) {
      sync_failure = error.what();
    }
    throw SyncFailure(sync_failure);
  }

  std::unique_ptr<File> file;
  std::uint64_t size = 0;
  bool may_have_debris = false;
  std::mutex sync_mutex;
  std::string sync_failure;
};

Writer::Writer(Directory& directory, Observer& observer)
    : directory_(directory),
      observer_(observer),
      writer_([this] { write_groups(); }),
      syncer_([this] { sync_groups(); }) {}

Writer::~Writer() {
  {
    const Lock lock(mutex_);
    stopping_ = true;
  }
  to_write_.notify_one();
  to_sync_.notify_one();
  writer_.join();
  syncer_.join();
}

void Writer::set_policy(SyncPolicy policy) {
  const Lock lock(mutex_);
  policy_ = policy;
  to_sync_.notify_one();
}

void Writer::resume(std::uint64_t segment, std::uint64_t size) {
  auto resumed = std::make_shared<Segment>();
  resumed->file = directory_.open(Files::segment_name(segment), Directory::Opening::as_it_is);
  resumed->size = size;
  const Lock lock(mutex_);
  segment_ = std::move(resumed);
  recording_ = true;
}

void Writer::give_up_segment() {
  ++epoch_;
  segment_.reset();
  recording_ = false;
  for (const auto& group : unwritten_) {
    group->open = false;
    group->discarded = true;
  }
  new_group().end = ++appended_;
  if (!write_failure_.empty()) base_failure_ = std::exchange(write_failure_, {});
  needs_base_ = urgent_ = true;
  to_write_.notify_one();
}

void Writer::await_base(const std::string& failure) {
  Lock lock(mutex_);
  give_up_segment();
  if (!failure.empty()) base_failure_ = failure;
  announce(lock);
}

void Writer::start_segment(std::uint64_t number) {
  const Lock lock(mutex_);
  if (!write_failure_.empty()) give_up_segment();
  const bool continues = std::exchange(recording_, true);
  Group& group = new_group();
  group.starts = {number, continues};
  segment_start_ = group.end = ++appended_;
}

void Writer::await_segment() {
  Lock lock(mutex_);
  urgent_ = true;
  to_write_.notify_one();
  segment_changed_.wait(
      lock, [&] { return written_ >= segment_start_ || !recording_ || !write_failure_.empty(); });
  if (!recording_ || written_ < segment_start_) throw std::runtime_error("the log was interrupted");
}

void Writer::base_written() {
  Lock lock(mutex_);
  if (!recording_) return;  // its segment was given up meanwhile
  if (std::exchange(needs_base_, false)) synced_ = std::max(synced_, segment_start_);
  base_failure_.clear();
  announce(lock);
}

bool Writer::needs_base() const {
  const Lock lock(mutex_);
  return needs_base_;
}

void Writer::stop() {
  Lock lock(mutex_);
  give_up_segment();
  needs_base_ = false;
  base_failure_.clear();
  written_ = synced_ = appended_;
  announce(lock);
}

Writer::Group& Writer::new_group() {
  if (unwritten_.empty()) to_write_.notify_one();
  Group& group = *unwritten_.emplace_back(std::make_shared<Group>());
  group.records = std::exchange(spare_, {});
  group.charge = heap::Charge(&memory_);
  group.discarded = !recording_;
  return group;
}

Position Writer::append(std::size_t count,
                        absl::FunctionRef<std::string_view(std::size_t)> payload) {
  const Lock lock = spin_then_lock(mutex_);
  const bool joins = !unwritten_.empty() && unwritten_.back()->open;
  Group& group = joins ? *unwritten_.back() : new_group();
  const std::size_t size_before = group.records.size();
  for (std::size_t i = 0; i < count; ++i) frame(group.records, payload(i));
  if (group.records.capacity() > group.charge.bytes())
    group.charge.set(heap::bytes_of(group.records));
  group.end = appended_.load(std::memory_order_relaxed) + group.records.size() - size_before;
  appended_.store(group.end, std::memory_order_release);
  if (group.records.size() >= kGatherBytes && !std::exchange(urgent_, true)) to_write_.notify_one();
  if (group.end - written_ > kBytesBeforeCongestion && !std::exchange(congested_, true)) {
    observer_.congestion_changed(true);
  }
  return group.end;
}

void Writer::when(Stage stage, Position position, std::function<void()> wake) {
  Lock lock = spin_then_lock(mutex_);
  if (reached(stage, position) || failed_) {
    lock.unlock();
    return wake();
  }
  waiting_[index(stage)].emplace(position, std::move(wake));
  const bool is_written = position <= written_;
  if (!is_written && std::exchange(urgent_, true)) return;
  lock.unlock();
  (is_written ? to_sync_ : to_write_).notify_one();
}

bool Writer::wait(Stage stage, Position position) {
  do {
    const auto woken = std::make_shared<std::promise<void>>();
    const auto signal = woken->get_future();
    when(stage, position, [woken] { woken->set_value(); });
    signal.wait();
  } while (!reached(stage, position) && !failed_);
  return reached(stage, position);
}

Position Writer::for_each_unsynced(absl::FunctionRef<void(std::string_view)> visit) const {
  const Lock lock(mutex_);
  for (const auto* groups : {&unsynced_, &unwritten_}) {
    for (const auto& group : *groups) for_each_framed(group->records, visit);
  }
  return appended_;
}

std::uint64_t Writer::buffered_bytes() const {
  const Lock lock(mutex_);
  return appended_ - written_;
}

void Writer::write_groups() {
  pthread_setname_np(pthread_self(), "cairn-log-write");
  // On a shared core, it then lets the event loop finish its round, and finds a larger group.
  const sched_param no_priority{};
  pthread_setschedparam(pthread_self(), SCHED_BATCH, &no_priority);
  Lock lock(mutex_);
  while (true) {
    to_write_.wait(lock, [&] { return stopping_ || !unwritten_.empty(); });
    to_write_.wait_for(lock, kGatherTime, [&] { return stopping_ || urgent_; });
    if (stopping_) return;
    write_next(lock);
    // Nobody waits for the next write alone, so handing over would only cost time.
    if (policy_ == SyncPolicy::always && segment_ && synced_ < written_) sync(lock);
    announce(lock);
    to_write_.wait_for(lock, kRetryInterval, [&] { return stopping_ || write_failure_.empty(); });
  }
}

void Writer::write_next(Lock& lock) {
  const std::shared_ptr<Group> group = unwritten_.front();
  group->open = false;
  urgent_ = unwritten_.size() > 1;
  const std::uint64_t epoch = epoch_;
  std::shared_ptr<Segment> segment = segment_;
  std::string failure;
  bool can_retry = true;
  if (!group->discarded) {
    lock.unlock();
    try {
      write(*group, segment);
    } catch (const SyncFailure& error) {
      failure = error.what();
      can_retry = false;
    } catch (const std::system_error& error) {
      failure = error.what();
    }
    lock.lock();
  }
  if (epoch != epoch_) return;
  segment_ = std::move(segment);
  write_failure_ = failure;
  if (!can_retry) give_up_segment();
  if (!failure.empty()) return;
  written_ = std::max(written_, group->end);
  unsynced_.push_back(group);
  unwritten_.pop_front();
}

// After a failure it runs again, and goes on from the step that failed.
void Writer::write(Group& group, std::shared_ptr<Segment>& segment) {
  if (group.starts) {
    if (segment) {
      std::string seal;
      frame(seal, {});
      segment->append(seal);
      std::exchange(segment, nullptr)->sync();
    }
    auto next = std::make_shared<Segment>();
    next->file =
        directory_.open(Files::segment_name(group.starts->number), Directory::Opening::afresh);
    next->file->append(encode(*group.starts));
    next->size = kSegmentHeaderBytes;
    next->sync();
    directory_.sync();
    segment = std::move(next);
    group.starts.reset();
  }
  segment->append(group.records);
}

bool Writer::sync_is_wanted() const {
  const auto& waiting = waiting_[index(Stage::synced)];
  const auto first = waiting.upper_bound(synced_);
  return policy_ == SyncPolicy::always || (first != waiting.end() && first->first <= written_);
}

void Writer::sync_groups() {
  pthread_setname_np(pthread_self(), "cairn-log-sync");
  Lock lock(mutex_);
  Clock::time_point next_sync;
  while (!stopping_) {
    const bool is_behind = segment_ && synced_ < written_;
    sync_is_timed_ = policy_ == SyncPolicy::everysec && Clock::now() < next_sync;
    if (!is_behind || (!sync_is_wanted() && (sync_is_timed_ || policy_ == SyncPolicy::no))) {
      sync_is_timed_ ? void(to_sync_.wait_until(lock, next_sync)) : to_sync_.wait(lock);
      continue;
    }
    next_sync = Clock::now() + kSyncInterval;
    sync(lock);
    announce(lock);
  }
}

void Writer::sync(Lock& lock) {
  const Position target = written_;
  const std::uint64_t epoch = epoch_;
  std::shared_ptr<Segment> segment = segment_;
  std::string failure;
  lock.unlock();
  try {
    std::exchange(segment, nullptr)->sync();
  } catch (const SyncFailure& error) {
    failure = error.what();
  }
  lock.lock();
  if (epoch != epoch_) return;
  if (failure.empty()) {
    synced_ = std::max(synced_, target);
  } else {
    give_up_segment();
    base_failure_ = failure;
  }
}

// Makes the state known: to the observer, and to those who wait.
void Writer::announce(Lock& lock) {
  const std::string& failure = write_failure_.empty() ? base_failure_ : write_failure_;
  segment_changed_.notify_all();
  if (failure.empty()) {
    reached_[index(Stage::written)] = written_;
    if (!needs_base_) reached_[index(Stage::synced)] = synced_;
  }
  if (failed_ == failure.empty()) {
    // Whoever finds that it has failed can ask the observer why.
    if (failure.empty()) failed_ = false;
    observer_.failure_changed(failure);
    failed_ = !failure.empty();
  }
  if (congested_ && (failed_ || appended_ - written_ <= kBytesBeforeCongestion / 2)) {
    observer_.congestion_changed(congested_ = false);
  }
  while (!unsynced_.empty() &&
         (policy_ != SyncPolicy::always || reached(Stage::synced, unsynced_.front()->end))) {
    std::string& records = unsynced_.front()->records;
    records.clear();
    if (records.capacity() <= 2 * kGatherBytes) spare_ = std::move(records);
    unsynced_.pop_front();
  }
  std::vector<std::function<void()>> woken;
  for (const Stage stage : {Stage::written, Stage::synced}) {
    auto& waiting = waiting_[index(stage)];
    while (!waiting.empty() && (failed_ || reached(stage, waiting.begin()->first))) {
      woken.push_back(std::move(waiting.extract(waiting.begin()).mapped()));
    }
  }
  const bool rouse = synced_ < written_ &&
                     (sync_is_wanted() || (policy_ == SyncPolicy::everysec && !sync_is_timed_));
  lock.unlock();
  if (rouse) to_sync_.notify_one();
  for (const auto& wake : woken) wake();
  lock.lock();
}

}  // namespace cairn::storage::log
