#include "txn/replacements.hpp"

#include <algorithm>
#include <utility>

namespace cairn::txn {
namespace {

// Most transactions are short, and their short strings are not worth a look-up.
constexpr std::size_t kStepsOfShortTransaction = 64;

}  // namespace

void Replacements::Step::operator()() {
  if (!owner.waiting_.empty() && owner.waiting_.back().step == this) owner.waiting_.pop_back();
  if (named == nullptr) return;
  if (named != displaced.get()) owner.made_.erase(named);
  const storage::Key key(named->key(), owner.sharding_);
  partition.exchange(key, displaced.take_back());
}

bool Replacements::add(storage::UndoLog& undo, Mark level, storage::Partition& partition,
                       const storage::Record* added, Displaced old) {
  const auto found = made_.empty() ? made_.end() : made_.find(old.get());
  if (found != made_.end() && found->second.index >= level) {
    const Place first = found->second;
    made_.erase(found);
    stand_for(*first.step, added);
    if (added != nullptr) made_.emplace(added, first);
    if (first.step->named == nullptr && first.index + 1 == undo.mark())
      undo.discard_to(first.index);
    return true;
  }
  const storage::Record* named = added != nullptr ? added : old.get();
  const Place place{undo.mark(), &undo.emplace<Step>(*this, partition, named, std::move(old))};
  if (found != made_.end()) waiting_.push_back(place);
  if (added != nullptr && (added->value() != nullptr || place.index >= kStepsOfShortTransaction))
    made_.emplace(added, place);
  return false;
}

bool Replacements::claim_known(const storage::Record& record, Mark level) {
  const auto found = made_.find(&record);
  if (found == made_.end()) return false;
  // A value from before the transaction is also in the record that some step holds.
  const bool is_new = record.value() == nullptr || record.value()->is_only_in_one_record();
  if (is_new && found->second.index >= level) return true;
  made_.erase(found);
  return false;
}

bool Replacements::merge_level(Mark inner, Mark outer) {
  bool has_freed = false;
  const auto is_settled = [&](const Place& place) {
    Step& step = *place.step;
    const auto found = made_.find(step.displaced.get());
    if (found == made_.end()) return true;
    const Place first = found->second;
    if (first.index < outer) return false;
    made_.erase(found);
    const storage::Record* added = step.named != step.displaced.get() ? step.named : nullptr;
    stand_for(*first.step, added);
    if (const auto known = made_.find(added); known != made_.end()) known->second = first;
    step.named = nullptr;
    const Displaced freed(std::move(step.displaced));
    has_freed = true;
    return true;
  };
  const auto own = std::ranges::lower_bound(waiting_, inner, {}, &Place::index);
  waiting_.erase(std::remove_if(own, waiting_.end(), is_settled), waiting_.end());
  return has_freed;
}

void Replacements::stand_for(Step& step, const storage::Record* added) {
  step.named = added != nullptr ? added : step.displaced.get();
}

}  // namespace cairn::txn
