#include "server/journal/backlog.hpp"

#include <algorithm>
#include <cstring>
#include <utility>

#include "storage/random.hpp"
#include "storage/spin.hpp"

namespace cairn::server {

std::string new_stream_id() {
  return storage::random_hex(40);
}

Backlog::Reader::Reader(Backlog& owner, std::function<void()> wake)
    : owner_(owner), wake_(std::move(wake)) {}

Backlog::Reader::~Reader() {
  const std::lock_guard lock(owner_.mutex_);
  std::erase(owner_.readers_, this);
  owner_.notify_and_trim();
}

bool Backlog::Reader::read(protocol::Buffer& out, std::size_t at_most) {
  const auto lock = storage::spin_then_lock(owner_.mutex_);
  if (lost_) return false;
  const Offset end = std::min(owner_.offset(), offset_ + at_most);
  while (offset_ < end) {
    const std::size_t within = (offset_ - owner_.first_) % kChunkSize;
    const std::size_t size = std::min<std::size_t>(kChunkSize - within, end - offset_);
    out.append({&owner_.chunks_[(offset_ - owner_.first_) / kChunkSize][within], size});
    offset_ += size;
  }
  owner_.notify_and_trim();
  is_idle_ = end == owner_.offset();
  return !is_idle_;
}

Backlog::Backlog() : history_{.id = new_stream_id()} {}

void Backlog::configure(std::size_t size, std::size_t max_lag) {
  const std::lock_guard lock(mutex_);
  size_ = size;
  max_lag_ = max_lag == 0 ? SIZE_MAX : std::max(max_lag, size);
  notify_and_trim();
}

void Backlog::put(std::string_view bytes) {
  while (!bytes.empty()) {
    const std::size_t within = (offset() - first_) % kChunkSize;
    if (within == 0) {
      chunks_.push_back(spare_ ? std::move(spare_)
                               : std::make_unique_for_overwrite<char[]>(kChunkSize));
      charge_.set(chunks_.size() * kChunkSize);
    }
    const std::size_t size = bytes.copy(&chunks_.back()[within], kChunkSize - within);
    bytes.remove_prefix(size);
    offset_.store(offset() + size, std::memory_order_relaxed);
  }
}

// Wakes idle readers that have bytes to read, cuts off those too far behind, and frees the chunks
// that are no longer needed.
void Backlog::notify_and_trim() {
  std::size_t needed = size_;
  std::erase_if(readers_, [&](Reader* reader) {
    const std::size_t behind = offset() - reader->offset_;
    const bool is_lost = behind > max_lag_;
    if (is_lost) reader->lost_ = true;
    if (is_lost || (behind > 0 && std::exchange(reader->is_idle_, false))) reader->wake_();
    if (!is_lost) needed = std::max(needed, behind);
    return is_lost;
  });
  excess_.store(needed - size_, std::memory_order_relaxed);
  for (; offset() - first_ >= kChunkSize && offset() - first_ - kChunkSize >= needed;
       first_ += kChunkSize) {
    spare_ = std::move(chunks_.front());
    chunks_.pop_front();
  }
  charge_.set(chunks_.size() * kChunkSize);
}

void Backlog::append(std::span<const txn::CommittedEffects> commits) {
  constexpr std::string_view kSelect = "*2\r\n$6\r\nSELECT\r\n";
  const auto lock = storage::spin_then_lock(mutex_);
  if (!history_.is_active || !is_primary_) return;
  for (const txn::CommittedEffects& effects : commits) {
    if (history_.db != 0U && !effects.commands.starts_with(kSelect)) {
      put(kSelect);
      put("$1\r\n0\r\n");
    }
    if (effects.count > 1) put("*1\r\n$5\r\nMULTI\r\n");
    put(effects.commands);
    if (effects.count > 1) put("*1\r\n$4\r\nEXEC\r\n");
    history_.db = effects.last_db;
  }
  notify_and_trim();
}

void Backlog::append(protocol::Words command) {
  protocol::Reply resp;
  resp.bulks(command);
  const std::lock_guard lock(mutex_);
  if (!history_.is_active || !is_primary_) return;
  put(resp.buffer().view());
  notify_and_trim();
}

void Backlog::relay(std::string_view bytes, storage::Db db) {
  const std::lock_guard lock(mutex_);
  put(bytes);
  history_.db = db;
  notify_and_trim();
}

Backlog::History Backlog::attach_at_end(Reader& reader) {
  const std::lock_guard lock(mutex_);
  // Writes made while the backlog was inactive moved no offset, so the old ID must not be reused.
  if (!history_.is_active) history_ = {.id = new_stream_id(), .is_active = true};
  // Forces a SELECT, since SYNC does not tell a replica the database.
  if (is_primary_) history_.db.reset();
  reader.offset_ = offset();
  readers_.push_back(&reader);
  History now = history_;
  now.offset = offset();
  return now;
}

bool Backlog::attach(Reader& reader, std::string_view id, Offset offset) {
  const std::lock_guard lock(mutex_);
  const bool is_ours =
      id == history_.id || (id == history_.former_id && offset <= history_.former_end);
  if (!history_.is_active || !is_ours || offset < first_ || offset > this->offset()) return false;
  reader.offset_ = offset;
  readers_.push_back(&reader);
  return true;
}

void Backlog::cut_off_readers() {
  for (Reader* reader : std::exchange(readers_, {})) {
    reader->lost_ = true;
    reader->wake_();
  }
  excess_ = 0;
}

void Backlog::start_over(std::string id, Offset offset, storage::Db db) {
  const std::lock_guard lock(mutex_);
  cut_off_readers();
  history_ = {.id = std::move(id), .db = db, .is_active = true};
  offset_ = first_ = offset;
  chunks_.clear();
  charge_.set(0);
}

void Backlog::rename(std::string id) {
  const std::lock_guard lock(mutex_);
  cut_off_readers();
  history_.former_id = std::exchange(history_.id, std::move(id));
  history_.former_end = offset();
}

void Backlog::discard() {
  const std::lock_guard lock(mutex_);
  cut_off_readers();
  history_ = {.id = new_stream_id()};
  first_ = offset();
  chunks_.clear();
  charge_.set(0);
  spare_.reset();
}

void Backlog::set_primary(bool is_primary) {
  const std::lock_guard lock(mutex_);
  is_primary_ = is_primary;
  if (is_primary) history_.db.reset();
}

Backlog::History Backlog::history() const {
  const std::lock_guard lock(mutex_);
  History now = history_;
  now.offset = offset();
  now.bytes = offset() - first_;
  return now;
}

}  // namespace cairn::server
