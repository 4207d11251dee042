#include "server/clients/sessions/hot_keys.hpp"

#include <sys/resource.h>

#include <new>

#include "storage/random.hpp"

namespace cairn::server {
namespace {

// A reading of the clocks by which a survey is measured.
struct Moment {
  static Moment now() {
    const auto milliseconds = [](timeval time) {
      return std::chrono::floor<std::chrono::milliseconds>(std::chrono::seconds(time.tv_sec) +
                                                           std::chrono::microseconds(time.tv_usec));
    };
    rusage usage{};
    getrusage(RUSAGE_SELF, &usage);
    return {std::chrono::steady_clock::now(),
            {milliseconds(usage.ru_utime), milliseconds(usage.ru_stime)}};
  }

  std::chrono::steady_clock::time_point time;
  HotKeys::CpuTime cpu;
};

}  // namespace

struct HotKeys::Survey {
  Plan plan;
  std::chrono::system_clock::time_point started = std::chrono::system_clock::now();
  Moment start = Moment::now();
  std::optional<Moment> end;
  std::uint64_t sampled_bytes = 0;
  HeaviestKeys by_nanoseconds;
  HeaviestKeys by_bytes;
};

HotKeys::HotKeys(Gate& gate) : gate_(gate) {}
HotKeys::~HotKeys() = default;

bool HotKeys::start(const Plan& plan) {
  const std::lock_guard lock(mutex_);
  if (is_running()) return false;
  const heap::Metering metering(memory_);
  survey_ = std::make_unique<Survey>();
  survey_->plan = plan;
  sample_ratio_ = plan.sample_ratio;
  all_nanoseconds_ = all_bytes_ = 0;
  gate_.set(Gate::kSeeksHotKeys);
  return true;
}

bool HotKeys::stop() {
  const std::lock_guard lock(mutex_);
  if (!is_running()) return false;
  finish();
  return true;
}

void HotKeys::finish() {
  survey_->end = Moment::now();
  gate_.lift(Gate::kSeeksHotKeys);
}

bool HotKeys::reset() {
  const std::lock_guard lock(mutex_);
  if (is_running()) return false;
  const heap::Metering metering(memory_);
  survey_.reset();
  return true;
}

void HotKeys::tend() {
  const std::lock_guard lock(mutex_);
  if (!is_running()) return;
  const auto duration = survey_->plan.duration;
  if (duration && std::chrono::steady_clock::now() - survey_->start.time >= *duration) finish();
}

void HotKeys::note(const Command& row, protocol::Words request, Cost cost) {
  std::size_t keys = 0;
  row.for_each_key(request, [&](std::string_view, storage::LockMode) { ++keys; });
  if (keys == 0 || !is_running()) return;
  all_nanoseconds_ += cost.nanoseconds;
  all_bytes_ += cost.bytes;
  if (storage::random_below(sample_ratio_) != 0) return;

  const std::lock_guard lock(mutex_);
  if (!is_running()) return;
  const heap::Metering metering(memory_);
  Survey& survey = *survey_;
  survey.sampled_bytes += cost.bytes;
  try {
    row.for_each_key(request, [&](std::string_view key, storage::LockMode) {
      if (survey.plan.by_time) survey.by_nanoseconds.add(key, cost.nanoseconds / keys);
      if (survey.plan.by_bytes) survey.by_bytes.add(key, cost.bytes / keys);
    });
  } catch (const std::bad_alloc&) {
    finish();  // The command has run, so it is too late to fail it.
  }
}

std::optional<bool> HotKeys::is_active() const {
  const std::lock_guard lock(mutex_);
  return survey_ ? std::optional(is_running()) : std::nullopt;
}

std::optional<HotKeys::Findings> HotKeys::findings() const {
  const std::lock_guard lock(mutex_);
  if (!survey_) return std::nullopt;
  const Survey& survey = *survey_;
  const Moment end = survey.end.value_or(Moment::now());
  return Findings{
      .plan = survey.plan,
      .is_active = is_running(),
      .started = survey.started,
      .length = std::chrono::floor<std::chrono::milliseconds>(end.time - survey.start.time),
      .cpu = {end.cpu.user - survey.start.cpu.user, end.cpu.system - survey.start.cpu.system},
      .all = {all_nanoseconds_, all_bytes_},
      .sampled_bytes = survey.sampled_bytes,
      .by_nanoseconds = survey.by_nanoseconds.top(survey.plan.count),
      .by_bytes = survey.by_bytes.top(survey.plan.count)};
}

}  // namespace cairn::server
