#include "storage/use_tracker.hpp"

#include <algorithm>
#include <ctime>

#include "storage/random.hpp"

namespace cairn::storage {
namespace {

constexpr std::uint32_t kCounts = 256;
constexpr std::uint32_t kMinutes = Record::kUseValues / kCounts;
// So that a new key is not the first to go.
constexpr std::uint32_t kFirstCount = 5;

constexpr std::uint32_t kUses = 3;
constexpr std::uint32_t kOnProbation = 4;
constexpr std::uint32_t kMetByHand = 8;

std::uint32_t minute_now() {
  return static_cast<std::uint32_t>(std::time(nullptr) / 60) % kMinutes;
}

void set_count(const Record& record, std::uint32_t count) {
  record.set_use(minute_now() * kCounts + count);
}

}  // namespace

std::uint8_t UseTracker::frequency(const Record& record) const {
  const std::uint32_t count = record.use() % kCounts;
  const std::int64_t idle = (minute_now() - record.use() / kCounts) % kMinutes;
  const std::int64_t period = decay_time_.get().count();
  return count - (period == 0 ? 0 : std::min<std::int64_t>(idle / period, count));
}

void UseTracker::count_use(const Record& record) const {
  if (ranking_ == Ranking::modification) return;
  if (ranking_ == Ranking::s3fifo) {
    if ((record.use() & kUses) != kUses) record.set_use(record.use() + 1);
    return;
  }
  const std::uint32_t count = frequency(record);
  const std::uint64_t odds =
      std::uint64_t{std::max(count, kFirstCount) - kFirstCount} * log_factor_;
  set_count(record, count + (count + 1 < kCounts && random_below(odds + 1) == 0 ? 1 : 0));
}

void UseTracker::introduce(KeyHandle key, const Record& record, const Record* old) {
  if (ranking_ == Ranking::modification) return record.touch();
  if (old != nullptr) return record.set_use(old->use());
  if (ranking_ == Ranking::frequency) return set_count(record, kFirstCount);
  record.set_use(queues.admit(key) ? kOnProbation : 1);
}

void UseTracker::restore(const Record& record, Usage usage) const {
  if (ranking_ == Ranking::frequency)
    return set_count(record, usage.frequency.value_or(kFirstCount));
  if (ranking_ == Ranking::s3fifo) return record.set_use(0);
  if (usage.idle_seconds) record.set_idle_time(*usage.idle_seconds);
}

bool UseTracker::fails_probation(const Record& record) {
  const std::uint32_t use = record.use();
  if ((use & kOnProbation) == 0) return false;  // the key has left and come back since
  record.set_use(use & kUses);
  return (use & kUses) == 0;
}

bool UseTracker::is_passed_over(const Record& record) {
  const std::uint32_t use = record.use();
  // One that is still on probation after a whole round has lost its place in the queue.
  if ((use & (kOnProbation | kMetByHand)) == kOnProbation) {
    record.set_use(use | kMetByHand);
    return false;
  }
  record.set_use(std::max(use & kUses, 1U) - 1);
  return (use & kUses) == 0;
}

}  // namespace cairn::storage
