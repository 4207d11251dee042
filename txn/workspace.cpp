#include "txn/workspace.hpp"

#include <algorithm>
#include <utility>

#include <fmt/core.h>

#include "protocol/error.hpp"
#include "txn/displaced.hpp"
#include "txn/transaction.hpp"

namespace cairn::txn {
namespace {

using storage::Record;

constexpr std::size_t kBytesPerCopy = 128;
constexpr std::size_t kBytesFreedInline = 64 * 1024;

Workspace::Place<std::string_view> place_of(storage::Db db, const storage::Key& key) {
  return {db, key.cursor(), key.name};
}

const storage::Value* value_of(const Record::Ptr& record) {
  return record ? record->value() : nullptr;
}

}  // namespace

void Workspace::commit_level() {
  levels_.pop_back();
  settle();
}

void Workspace::roll_back_level() {
  journal_.roll_back_to(levels_.back());
  commit_level();
}

void Workspace::settle() noexcept {
  if (!levels_.empty()) return;
  journal_.undo.clear();
  undo_bytes_ = 0;
}

void Workspace::clear() {
  journal_.undo.clear();
  journal_.effects.clear();
  std::ranges::fill(levels_, Journal::Mark{});
  by_age_.clear();
  if (copy_bytes_ > kBytesFreedInline) {
    const std::size_t count = copies_.size();
    store_.reclaimer().dispose(std::make_shared<Copies>(std::move(copies_)), count);
    by_age_.shrink_to_fit();
  }
  copies_.clear();
  reads_.clear();
  commands_.clear();
  copy_bytes_ = undo_bytes_ = 0;
  doom_ = nullptr;
  renew();
}

void Workspace::note_author(std::string_view command, std::uint64_t authority) {
  authority_ = commands_.empty() || authority_ == authority ? authority : 0;
  if (std::ranges::count(commands_, command) == 0) commands_.emplace_back(command);
}

void Workspace::doom(const char* error) {
  clear();
  doom_ = error;
}

void Workspace::check(Transaction& txn) const {
  if (doom_ != nullptr) throw protocol::CommandError(doom_);
  if (demotions_ != store_.demotions()) {
    throw protocol::CommandError(
        "READONLY this server has become a replica since the transaction or scope began; roll it "
        "back");
  }
  if (!reads_.tripped(txn)) return;
  ++txn.stats().conflicts;
  throw protocol::CommandError("CONFLICT a key that this transaction used has changed since");
}

void Workspace::check_room(std::size_t more) const {
  if (bytes() + more <= max_bytes) return;
  throw protocol::CommandError(fmt::format(
      "ERR the transaction or scope needs more than txn-workspace-max ({} bytes)", max_bytes));
}

void Workspace::claim_reads(Transaction& txn) const {
  reads_.claim(txn);
}

std::size_t Workspace::bytes() const {
  return copy_bytes_ + undo_bytes_ + reads_.bytes() + journal_.effects.commands().size() +
         (journal_.undo.mark() * storage::UndoLog::kBytesPerStep);
}

const Workspace::Copy* Workspace::find(storage::Db db, const storage::Key& key) const {
  const auto found = copies_.find(place_of(db, key));
  return found != copies_.end() ? &found->second : nullptr;
}

std::ranges::subrange<Workspace::Copies::const_iterator> Workspace::copies(
    storage::Db db, std::uint64_t first, std::uint64_t last) const {
  return {copies_.lower_bound(Place<std::string_view>(db, first, {})),
          copies_.lower_bound(Place<std::string_view>(db, last, {}))};
}

void Workspace::put(storage::Db db, const storage::Key& key, Record::Ptr record) {
  // A value that another key still holds could be changed under this one.
  const storage::Value* value = value_of(record);
  const Copy* old = find(db, key);
  const bool is_shared = value != nullptr && !value->is_only_in_one_record() &&
                         (old == nullptr || value_of(old->record) != value);
  if (is_shared) check_room(value->bytes());
  Record::Ptr own = is_shared ? record->copy(key.name) : std::move(record);

  const auto [copy, is_new] = copies_.try_emplace(Place<std::string>(place_of(db, key)));
  if (is_new) by_age_.push_back(&copy->first);
  const bool keeps_value = value != nullptr && value_of(copy->second.record) == value;
  Displaced displaced(std::exchange(copy->second.record, std::move(own)), store_.reclaimer());
  journal_.undo.push(
      [this, at = copy, remove = is_new, displaced = std::move(displaced)]() mutable {
        const Displaced undone(std::exchange(at->second.record, displaced.take_back()),
                               store_.reclaimer());
        if (!remove) return;
        by_age_.pop_back();
        copies_.erase(at);
      });
  measure(copy, !keeps_value);
}

void Workspace::measure(storage::Db db, const storage::Key& key) {
  if (const auto copy = copies_.find(place_of(db, key)); copy != copies_.end())
    measure(copy, false);
}

void Workspace::measure(Copies::iterator copy, bool was_replaced) {
  const auto& [record, before] = copy->second;
  std::size_t after = kBytesPerCopy + (2 * std::get<std::string>(copy->first).size());
  if (record)
    after += record->value() != nullptr ? record->value()->bytes() : record->text().size();
  const std::size_t lost = was_replaced ? before : before - std::min(before, after);
  if (after == before && lost == 0) return;

  journal_.undo.push([this, copy, old = before, lost] {
    copy_bytes_ = copy_bytes_ - std::exchange(copy->second.bytes, old) + old;
    undo_bytes_ -= lost;
  });
  copy_bytes_ = copy_bytes_ - std::exchange(copy->second.bytes, after) + after;
  undo_bytes_ += lost;
}

void Workspace::note_read(storage::Db db, const storage::Key& key, storage::Deadline deadline) {
  if (isolation != Isolation::strict) return;
  check_room();
  reads_.add(db, key, deadline);
}

bool Workspace::note_read_all(storage::Db db) {
  return isolation == Isolation::strict && reads_.add_database(db);
}

}  // namespace cairn::txn
