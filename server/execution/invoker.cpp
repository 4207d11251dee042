#include "server/execution/invoker.hpp"

#include <new>
#include <optional>

#include "server/execution/admin_context.hpp"

namespace cairn::server {

using protocol::Failure;
using protocol::Reply;
using protocol::Words;
using txn::LockMode;

Failure Invoker::run(const Command& row, Words words, Reply& reply) {
  const Reply::Mark start = reply.mark();
  txn::ClaimedKey first;
  Failure failure;
  txn_.run(
      row.needs_undo() ? txn::Rollback::possible : txn::Rollback::not_needed,
      [&] {
        if (!row.has(kGlances)) claim(row, words, &first);
      },
      [&] {
        reply.rewind(start);  // drops what an attempt wrote before it was restarted
        if (row.has_sources) count_sources(row, words);
        failure = invoke(row, words, reply, &first);
        return !failure;
      });
  return failure;
}

// A write's own lookups are neither hits nor misses, but as in Redis those of its sources are.
void Invoker::count_sources(const Command& row, Words words) {
  txn::Keyspace reader(txn_, request_.db(), txn::Intent::read);
  for (const KeySpec& spec : row.keys) {
    if (spec.is_source()) spec.for_each(words, [&](std::string_view key) { reader.peek(key); });
  }
}

void Invoker::claim(const Command& row, Words words, txn::ClaimedKey* first) {
  if (row.has(kAllKeys)) txn_.lock_all(row.has(kWrite) ? LockMode::exclusive : LockMode::shared);
  row.for_each_key(words, [&](std::string_view name, LockMode mode) {
    const storage::Key key = txn_.lock(request_.db(), name, mode);
    if (first == nullptr || first->mode != LockMode::none) return;
    first->name = name;
    first->hash = key.hash;
    first->mode = mode;
  });
}

// An admin command may look at the log or the replication stream, or add to it, with no shard's
// lock. One that reports on the whole server should find every thread's commits there.
void Invoker::flush_effects_for(const Command& row) {
  if (row.has(kScript | kStartsQueue | kRunsQueue)) return;  // these only run other commands
  txn_.stop_queueing();
  if (row.group == Group::server) txn_.sink().flush_queues();
}

Failure Invoker::invoke(const Command& row, Words words, Reply& reply,
                        const txn::ClaimedKey* claimed) {
  // The role may have changed since the request began, but cannot while a lock is held.
  std::optional<LocalWrites::Observer> local_write;
  if (gate_.has(Gate::kIsReplica) && row.has(kWrite) && !request_.is_replayed) {
    gate_.enforce(gate_.conditions() & Gate::kReadOnlyReplica);
    local_write.emplace(local_writes_, txn_);
  }
  if (row.has(kSeesServer)) flush_effects_for(row);
  AdminContext context(txn_, row, words, reply, *settings_, claimed, *request_.session, executor_);
  try {
    row.run(context, words.subspan(row.name_words));
    if (context.has_failed()) return context.take_failure();
    if (context.session.tracker.mode) caches_.track_reads(row, words);
    if (!context.announced()) return std::nullopt;
    ++request_.changes;
    if (txn::Effects* effects = txn_.effects(); effects != nullptr && context.is_own_effect())
      effects->add(context.db(), words);
    return std::nullopt;
  } catch (const CommandError& error) {
    context.fail(error);
    return context.take_failure();
  } catch (const std::bad_alloc&) {
    if (context.has_begun()) txn::stop_in_mid_write();
    throw;
  }
}

}  // namespace cairn::server
