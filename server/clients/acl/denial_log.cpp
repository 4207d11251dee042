#include "server/clients/acl/denial_log.hpp"

#include <algorithm>
#include <tuple>

namespace cairn::server {

void DenialLog::add(Entry entry, std::size_t max_length) {
  constexpr std::size_t kSearched = 10;
  constexpr std::size_t kLongestText = 1024;
  for (std::string* text : {&entry.object, &entry.user}) *text = text->substr(0, kLongestText);
  const auto identity = [](const Entry& e) {
    return std::tie(e.reason, e.context, e.object, e.user);
  };

  const std::lock_guard lock(mutex_);
  const auto end =
      entries_.begin() + static_cast<std::ptrdiff_t>(std::min(kSearched, entries_.size()));
  const auto same = std::find_if(entries_.begin(), end, [&](const Entry& old) {
    return identity(old) == identity(entry) && entry.time - old.time < std::chrono::minutes(1);
  });
  if (same != end) {
    entry.count += same->count;
    entry.id = same->id;
    entry.created = same->created;
    entries_.erase(same);
  } else {
    entry.id = next_id_++;
  }
  ++totals_.at(static_cast<std::size_t>(entry.reason));
  entries_.push_front(std::move(entry));
  while (entries_.size() > max_length) entries_.pop_back();
}

std::vector<DenialLog::Entry> DenialLog::latest(std::size_t count) const {
  const std::lock_guard lock(mutex_);
  return {entries_.begin(),
          entries_.begin() + static_cast<std::ptrdiff_t>(std::min(count, entries_.size()))};
}

std::uint64_t DenialLog::total(Denial::Reason reason) const {
  const std::lock_guard lock(mutex_);
  return totals_.at(static_cast<std::size_t>(reason));
}

void DenialLog::clear() {
  const std::lock_guard lock(mutex_);
  entries_.clear();
}

}  // namespace cairn::server
