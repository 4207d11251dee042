#include "server/services/memory/defragmenter.hpp"

#include <pthread.h>

#include <algorithm>

#include "protocol/heap.hpp"
#include "server/stats/report.hpp"
#include "storage/defragment.hpp"
#include "storage/pages.hpp"

namespace cairn::server {
namespace {

using namespace std::chrono_literals;

// Long enough for every event loop to tick, and so to act on heap::ask_all_to_release().
constexpr auto kInterval = 120ms;
constexpr auto kLongestBackOff = 60s;
constexpr std::size_t kLeastWaste = 2 << 20;

std::size_t less(std::size_t whole, std::size_t part) {
  return whole - std::min(whole, part);
}

bool has_gained(std::size_t waste_before, std::size_t waste_after) {
  return waste_after < waste_before - (waste_before / 16);
}

bool outgrows_maxmemory(std::size_t waste, const Settings& settings) {
  const std::size_t limit = settings.maxmemory;
  if (limit == 0 || !heap::returns_pages() || waste < std::max(limit / 16, kLeastWaste))
    return false;
  return less(less(heap::used(), heap::overhead()) + waste, limit) > limit / 16;
}

}  // namespace

void Defragmenter::start() {
  fixed_bytes_ = less(gauge_.read().private_bytes, heap::used());
  thread_ = std::thread([this] { work(); });
}

void Defragmenter::stop() {
  if (!thread_.joinable()) return;
  {
    const std::lock_guard lock(mutex_);
    is_stopping_ = true;
  }
  stopped_.notify_one();
  thread_.join();
}

void Defragmenter::work() {
  pthread_setname_np(pthread_self(), "cairn-defrag");
  // Moving data cannot recover all waste. After a cycle that gains nothing, back off until the
  // waste grows by a quarter or `back_off` has passed.
  Clock::duration back_off = kInterval;
  Clock::time_point next_try;
  std::size_t waste_left = 0;
  while (sleep_for(kInterval)) {
    heap::release_if_shrunk();
    const auto settings = settings_.get();
    if (!settings->activedefrag && settings->maxmemory == 0) continue;
    const std::size_t before = waste();
    if (Clock::now() < next_try && before < waste_left + (waste_left / 4)) continue;
    effort_ = effort_for(before, *settings);
    if (effort_ == 0) continue;
    waste_left = run_cycle();
    effort_ = 0;
    current_ms_ = 0;
    back_off = has_gained(before, waste_left)
                   ? kInterval
                   : std::min<Clock::duration>(2 * back_off, kLongestBackOff);
    next_try = Clock::now() + back_off;
  }
}

// Runs passes while they reduce the waste and the settings ask for them. Returns the waste left.
std::size_t Defragmenter::run_cycle() {
  // An idle worker releases its pages only once a second, and those may be the sparse ones.
  constexpr int kMostFruitlessPasses = 10;
  const heap::EagerPageRelease eager_page_release;
  std::size_t least = SIZE_MAX;
  heap::ask_all_to_release();
  for (int fruitless = 0; fruitless < kMostFruitlessPasses; ++fruitless) {
    heap::release_if_shrunk();
    if (!sleep_for(kInterval)) break;
    const std::size_t now = waste();
    if (has_gained(least, now)) fruitless = 0;
    least = std::min(least, now);
    effort_ = effort_for(now, *settings_.get());
    if (effort_ == 0) break;
    if (run_pass(now)) heap::ask_all_to_release();
  }
  return waste();
}

std::size_t Defragmenter::waste() const {
  return less(gauge_.read().private_bytes, fixed_bytes_ + heap::used());
}

int Defragmenter::effort_for(std::size_t waste, const Settings& settings) const {
  const int least = settings.active_defrag_cycle_min;
  const int most = std::max(least, settings.active_defrag_cycle_max);
  if (outgrows_maxmemory(waste, settings)) return most;

  const auto percent = static_cast<std::int64_t>(100 * waste / (heap::used() + 1));
  const std::int64_t lower = settings.active_defrag_threshold_lower;
  const std::int64_t range =
      std::max<std::int64_t>(settings.active_defrag_threshold_upper - lower, 1);
  // As in Redis, a cycle that has begun continues below active-defrag-ignore-bytes.
  const bool is_worth_it = effort_ != 0 || waste >= settings.active_defrag_ignore_bytes;
  if (!settings.activedefrag || !is_worth_it || percent < lower) return 0;
  return least + static_cast<int>((most - least) * std::min(percent - lower, range) / range);
}

// Returns whether it has moved anything.
bool Defragmenter::run_pass(std::size_t waste) {
  constexpr auto kTurn = 1ms;
  const Clock::time_point start = Clock::now();
  Clock::time_point turn_start = start;
  const auto rest = [&] {
    const Clock::duration worked = Clock::now() - turn_start;
    if (worked < kTurn) return true;
    const auto settings = settings_.get();
    const bool is_wanted = settings->activedefrag || settings->maxmemory != 0;
    const bool goes_on = is_wanted && sleep_for(worked * (100 - effort_) / effort_.load());
    turn_start = Clock::now();
    return goes_on;
  };
  // Under maxmemory, move only pages that are at most half full: a full cache refills most gaps by
  // itself, and would soon make new gaps among the moved data.
  const auto settings = settings_.get();
  const double most_fill = outgrows_maxmemory(waste, *settings) ? 0.5 : 0.85;
  const storage::DefragCounts counts = storage::defragment(
      store_,
      {most_fill, std::max(waste / 4, kLeastWaste), settings->active_defrag_max_scan_fields, rest});

  hits_ += counts.moved_blocks;
  misses_ += counts.kept_blocks;
  key_hits_ += counts.moved_keys;
  key_misses_ += counts.kept_keys;
  const std::int64_t milliseconds = (Clock::now() - start) / 1ms;
  total_ms_ += milliseconds;
  current_ms_ += milliseconds;
  return counts.moved_blocks > 0;
}

bool Defragmenter::sleep_for(Clock::duration time) {
  std::unique_lock lock(mutex_);
  return !stopped_.wait_for(lock, time, [&] { return is_stopping_; });
}

void Defragmenter::report(Report& out) const {
  out.add("active_defrag_hits", hits_.load());
  out.add("active_defrag_misses", misses_.load());
  out.add("active_defrag_key_hits", key_hits_.load());
  out.add("active_defrag_key_misses", key_misses_.load());
  out.add("total_active_defrag_time", total_ms_.load());
  out.add("current_active_defrag_time", current_ms_.load());
}

void Defragmenter::reset_counts() {
  hits_ = misses_ = key_hits_ = key_misses_ = 0;
  total_ms_ = 0;
}

}  // namespace cairn::server
