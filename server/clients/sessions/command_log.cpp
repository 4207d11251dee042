#include "server/clients/sessions/command_log.hpp"

#include <algorithm>
#include <iterator>
#include <new>

#include <fmt/core.h>

#include "server/clients/sessions/session.hpp"
#include "server/table/redaction.hpp"

namespace cairn::server {
namespace {

std::vector<std::string> shortened(protocol::Words request, const CommandTable& commands,
                                   const Settings& settings) {
  const std::size_t max_words = settings.slowlog_entry_max_argc;
  const std::size_t max_bytes = settings.slowlog_entry_max_string_len;
  const std::size_t kept = request.size() > max_words ? max_words - 1 : request.size();
  std::vector<std::string> words;
  // Only what is kept is redacted, since a copy of a huge request would take megabytes.
  for (const std::string_view word : Redaction::of(request.first(kept), commands)) {
    words.emplace_back(word.substr(0, max_bytes));
    if (word.size() > max_bytes)
      words.back() += fmt::format("... ({} more bytes)", word.size() - max_bytes);
  }
  if (kept < request.size())
    words.push_back(fmt::format("... ({} more arguments)", request.size() - kept));
  return words;
}

}  // namespace

void CommandLog::add(protocol::Words request, std::uint64_t amount, const Session& client,
                     const Settings& settings) {
  const heap::Metering metering(memory_);
  std::list<Entry> added;
  try {
    added.push_back({.time = std::time(nullptr),
                     .amount = amount,
                     .request = shortened(request, commands_, settings),
                     .address = client.peer.address,
                     .name = client.label(Session::Label::name)});
  } catch (const std::bad_alloc&) {
    return;  // The command has run, so it is too late to fail it.
  }
  const std::lock_guard lock(mutex_);
  added.front().id = next_id_++;
  entries_.splice(entries_.begin(), added);
  while (entries_.size() > settings.*max_length_) entries_.pop_back();
}

std::vector<CommandLog::Entry> CommandLog::latest(std::size_t count) const {
  const std::lock_guard lock(mutex_);
  const auto taken = static_cast<std::ptrdiff_t>(std::min(count, entries_.size()));
  return {entries_.begin(), std::next(entries_.begin(), taken)};
}

std::size_t CommandLog::size() const {
  const std::lock_guard lock(mutex_);
  return entries_.size();
}

void CommandLog::clear() {
  const heap::Metering metering(memory_);
  const std::lock_guard lock(mutex_);
  entries_.clear();
}

}  // namespace cairn::server
