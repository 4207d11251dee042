#include "storage/persist/spill.hpp"

#include <algorithm>
#include <new>
#include <stdexcept>
#include <utility>

#include "storage/persist/rdb_value.hpp"
#include "storage/type_info.hpp"

namespace cairn::storage {
namespace {

// Encoding a value of this size takes a few milliseconds.
constexpr std::size_t kLargeAbove = 1 << 20;
constexpr std::size_t kBytesPerRun = 64 << 10;
constexpr std::size_t kBytesBeforeCongestion = 4 << 20;

bool is_large(const Record& record) {
  return record.value() != nullptr && record.value()->bytes() > kLargeAbove;
}

}  // namespace

bool Spill::freeze(Db db, const Record& record) {
  if (!is_large(record)) return false;
  const std::lock_guard lock(mutex_);
  return freeze_locked(db, record);
}

bool Spill::freeze_locked(Db db, const Record& record) {
  Large large{db, record.relabeled(record.key(), record.deadline()), record.bytes(),
              rdb::form_of(record, keys_.dialect()).id, record.type()->freeze(*record.value())};
  if (!large.frozen) return false;
  large.record->set_use(record.use());
  large_.push_back(std::move(large));
  return true;
}

void Spill::add(Db db, const Record& record) noexcept {
  const std::lock_guard lock(mutex_);
  if (has_ended_) return;
  try {
    if (is_large(record) && freeze_locked(db, record)) return;
    keys_.add(db, record);
    if (keys_.bytes() >= kBytesPerRun)
      run_bytes_ += heap::bytes_of(runs_.emplace_back(keys_.take()));
  } catch (const std::exception&) {
    has_ended_ = true;
  }
  report();
}

std::string Spill::take(std::size_t at_least) {
  const std::lock_guard lock(mutex_);
  if (has_ended_)
    throw std::runtime_error("there is no memory for the keys that changed meanwhile");
  if (runs_.empty()) return keys_.bytes() >= at_least ? keys_.take() : std::string();
  std::string run = std::move(runs_.front());
  runs_.pop_front();
  run_bytes_ -= heap::bytes_of(run);
  report();
  return run;
}

Spill::Large* Spill::start_large() {
  const std::lock_guard lock(mutex_);
  if (large_.empty()) return nullptr;
  is_in_large_ = true;
  report();
  return &large_.front();
}

// Writers are not held up for what has piled up meanwhile, only if the pile grows from here.
void Spill::drop_large() {
  std::unique_lock lock(mutex_);
  Record::Ptr record = std::move(large_.front().record);
  large_.pop_front();
  is_in_large_ = false;
  allowance_ = run_bytes_;
  lock.unlock();
  record.reset();  // which may free the value, and take long
  count_orphans();
}

void Spill::count_orphans() {
  const std::lock_guard lock(mutex_);
  std::size_t bytes = 0;
  for (const Large& large : large_)
    bytes += large.record->value()->is_only_in_one_record() ? large.bytes : 0;
  orphan_memory_.set(bytes);
}

void Spill::end() {
  const std::lock_guard lock(mutex_);
  has_ended_ = true;
  keys_.take();
  runs_.clear();
  run_bytes_ = 0;
  report();
}

void Spill::report() {
  small_memory_.set(run_bytes_);
  allowance_ = std::min(allowance_, run_bytes_);
  const bool is_congested = !is_in_large_ && run_bytes_ > allowance_ + kBytesBeforeCongestion;
  if (std::exchange(is_congested_, is_congested) != is_congested) congested_(is_congested);
}

}  // namespace cairn::storage
