#include "server/execution/batch.hpp"

#include <algorithm>

#include "server/clients/sessions/session.hpp"
#include "server/execution/executor.hpp"
#include "server/table/command_table.hpp"

namespace cairn::server {
namespace {

// Enough requests to keep a core's cache misses overlapping, and few enough to fit in its L1 cache.
constexpr std::size_t kMaxRequests = 32;
// A procedure, or a script with numkeys 0, usually has its keys as its first arguments.
constexpr std::size_t kGuessedKeys = 2;
constexpr std::size_t kMaxGuessedKeySize = 256;
// A larger array of words is freed, so that one huge request does not hold its memory for good.
constexpr std::size_t kWordsKept = 64 * 1024;

bool is_of_collections(Group group) {
  using enum Group;
  return group == list || group == set || group == sorted_set || group == hash || group == stream;
}

void guess_keys(protocol::Words request, std::size_t first, const auto& add) {
  for (std::size_t at = first; at < std::min(request.size(), first + kGuessedKeys); ++at) {
    if (request[at].size() <= kMaxGuessedKeySize) add(request[at]);
  }
}

}  // namespace

void Batch::start(Executor& executor, const Session& session, std::string_view input,
                  protocol::RequestParser& parser) {
  executor.refresh();
  const auto max_bulk = static_cast<std::int64_t>(executor.settings->proto_max_bulk_len);
  parse(input, parser, {max_bulk, !executor.permissions.needs_auth(session)});
  if (commands_.has_renamed()) follow_renamings();
  prefetch(executor.transaction.locks(), session.db);
  executor.timer.lap();
}

void Batch::follow_renamings() {
  for (Request& request : requests_) {
    if (request.row == nullptr || !request.row->new_name) continue;
    request.row = commands_.find_for_client(words(request));
    if (request.row != nullptr) words_.views[request.first_word] = request.row->first_word();
  }
}

void Batch::parse(std::string_view input, protocol::RequestParser& parser,
                  const protocol::RequestLimits& limits) {
  // A huge request's words take megabytes, which other threads must not count as data and evict
  // for.
  const heap::TentativeAllocations tentative;
  requests_.clear();
  words_.clear();
  if (words_.views.capacity() > kWordsKept) words_ = {};

  // Before authentication, parse one request at a time: AUTH lifts the size limits for the next.
  const std::size_t most = limits.authenticated ? kMaxRequests : 1;
  try {
    while (requests_.size() < most) {
      Request request{.first_word = words_.views.size()};
      request.bytes = parser.parse(input, limits, words_);
      if (request.bytes == 0) break;
      input.remove_prefix(request.bytes);
      request.word_count = words_.views.size() - request.first_word;
      if (request.word_count > 0) request.row = commands_.find(words(request));
      requests_.push_back(request);
    }
  } catch (const protocol::ProtocolError&) {
    parser.reset();
    if (requests_.empty()) throw;
  }
  const bool is_huge = words_.views.capacity() > kWordsKept / 16;
  words_charge_.set(is_huge ? heap::bytes_of(words_.views.data()) : 0);
}

void Batch::prefetch(txn::LockSet& locks, storage::Db db) {
  // A single short request has no other cache miss to overlap with.
  if (requests_.size() == 1 && requests_[0].word_count <= 3) return;
  keys_.clear();
  auto reach = storage::Store::Reach::records;
  bool is_wrapped = false;
  const auto add = [&](std::string_view key) {
    // Skip a key that was just added. In TXN DO and its like, look back two keys, since a
    // transaction often reads two keys and then writes them.
    const auto is_recent = [&](std::size_t age) {
      return age < keys_.size() && storage::same_name(keys_[keys_.size() - 1 - age].name, key);
    };
    const bool is_new = !is_recent(0) && !(is_wrapped && is_recent(1));
    if (is_new && keys_.size() < storage::Store::kMaxPrefetched)
      keys_.push_back(locks.store().key(key));
  };
  for (const Request& request : requests_) {
    protocol::Words all = words(request);
    const Command* row = request.row;
    is_wrapped = row != nullptr && row->has(kWraps) && row->accepts(all.size());
    if (is_wrapped) {
      all = row->wrapped(all);
      row = commands_.find(all);
    }
    if (row != nullptr && !row->accepts(all.size())) continue;
    const bool has_undeclared = row != nullptr && row->has(kScript) && all[2] == "0";
    if (row != nullptr && !has_undeclared) {
      row->for_each_key(all, [&](std::string_view key, storage::LockMode) { add(key); });
      if (is_of_collections(row->group)) reach = storage::Store::Reach::collections;
      continue;
    }
    guess_keys(all, has_undeclared ? 3 : 1, add);
  }
  locks.prefetch(db, keys_, reach);
}

}  // namespace cairn::server
