#include "server/services/persistence/replayer.hpp"

#include <algorithm>

#include <absl/container/inlined_vector.h>
#include <fmt/core.h>

#include "server/clients/sessions/headless_session.hpp"
#include "server/services/scripting/script_runner.hpp"
#include "server/table/command_table.hpp"
#include "server/table/type_commands.hpp"
#include "storage/persist/rdb_value.hpp"
#include "txn/expiry.hpp"

namespace cairn::server {
namespace {

std::string failure(protocol::Words request, const protocol::CommandError& error) {
  // The arguments of an unknown command are users' data, which INFO and the log must not show.
  const std::string_view text = error.what();
  return fmt::format("'{:.64}' fails with {}", request[0],
                     text.substr(0, text.find(", with args")));
}

}  // namespace

Replayer::Replayer(const Engine& engine, Scripting& scripting)
    : scripting_(scripting),
      executor_(std::make_unique<Executor>(engine, static_cast<txn::Scheduler&>(*this), 0)),
      expiry_paused_(executor_->transaction.with(&txn::Options::expiry_paused, true)),
      session_(std::make_shared<HeadlessSession>(0, executor_->permissions.users())) {
  executor_->refresh();
}

void Replayer::refresh() {
  executor_->refresh();
  executor_->memory.make_room(MemoryLimit::Urgency::until_done);
}

std::vector<std::string> Replayer::apply(Session& primary,
                                         std::span<const protocol::Words> commands,
                                         absl::FunctionRef<void(bool)> under_locks) {
  txn::Transaction& txn = executor_->transaction;
  const storage::Db db = primary.db;
  std::vector<std::string> errors;
  absl::InlinedVector<const Command*, 8> rows;
  Flags flags = 0;
  for (const protocol::Words command : commands) {
    const Command* row = rows.emplace_back(executor_->router.commands().find(command));
    flags |= row != nullptr ? row->flags : type_write_row().flags;
  }
  const auto claim = [&] {
    for (std::size_t i = 0; i < rows.size(); ++i) {
      const Command& row = rows[i] != nullptr ? *rows[i] : type_write_row();
      if (row.accepts(commands[i].size())) executor_->invoker.claim(row, commands[i]);
    }
  };
  executor_->request.session = &primary;
  const bool needs_undo = (flags & (kFindsKeys | kFailsLate | kContainer)) != 0;
  txn.run(needs_undo ? txn::Rollback::possible : txn::Rollback::not_needed, claim, [&] {
    primary.db = db;
    errors.clear();
    for (std::size_t i = 0; i < rows.size(); ++i) {
      try {
        executor_->replay(primary, rows[i], commands[i]);
      } catch (const protocol::CommandError& error) {
        errors.push_back(failure(commands[i], error));
      }
    }
    txn.begin_counting();
    under_locks(errors.empty());
  });
  executor_->stats.commands += commands.size();
  executor_->follow_up();
  return errors;
}

void Replayer::edit_key(std::string_view key, absl::FunctionRef<void(txn::Transaction&)> body) {
  txn::Transaction& txn = executor_->transaction;
  executor_->request.session = session_.get();
  txn.run(
      txn::Rollback::not_needed, [&] { txn.lock(0, key, txn::LockMode::exclusive); },
      [&] { body(txn); });
  executor_->follow_up();
}

void Replayer::review_waiters() {
  executor_->refresh();
  executor_->request.session = session_.get();
  const auto expires = executor_->transaction.with(&txn::Options::expiry_paused, false);
  executor_->transaction.follow_ups().add_all_keys_as_ready();
  executor_->follow_up();
}

std::uint64_t Replayer::remove_expired() {
  txn::Transaction& txn = executor_->transaction;
  const auto expires = txn.with(&txn::Options::expiry_paused, false);
  const std::uint64_t before = txn.stats().expired_keys;
  for (txn::ExpirySweeper sweeper(0, 1); !sweeper.sweep(txn, std::chrono::seconds(1));) {
  }
  return txn.stats().expired_keys - before;
}

void Replayer::install(storage::rdb::Dataset& dataset, absl::FunctionRef<void()> under_locks) {
  executor_->refresh();
  ScriptRunner& scripts = ScriptRunner::of(*executor_, scripting_);
  Libraries libraries;
  for (const std::string& source : dataset.header.libraries) {
    const txn::Override past_limits(executor_->request.is_replayed, true);
    libraries.add(scripts.code().load(source));
  }

  txn::Transaction& txn = executor_->transaction;
  txn.run(
      txn::Rollback::not_needed, [&] { txn.lock_all(txn::LockMode::exclusive); },
      [&] {
        scripts.set_libraries(libraries);
        for (storage::Db db = 0; db < txn.store().databases(); ++db) {
          txn::Keyspace(txn, db, txn::Intent::write)
              .load(std::span(dataset.partitions)
                        .subspan(db * storage::kShardCount, storage::kShardCount));
        }
        txn.note_writes(dataset.keys + 1);
        txn.begin_counting();
        under_locks();
      });
  executor_->follow_up();
}

void Replayer::run(protocol::Words request) {
  try {
    executor_->replay(*session_, executor_->router.commands().find(request), request);
  } catch (const protocol::CommandError& error) {
    throw std::runtime_error(failure(request, error) +
                             (knows(request) ? "" : ". If it is a plugin's, load that plugin"));
  }
}

bool Replayer::knows(protocol::Words request) const {
  const Router& router = executor_->router;
  const auto is_strange_dump = [&](std::string_view word) {
    const auto type = storage::rdb::module_type_of_payload(word);
    return type && router.catalog().types().find_form(*type) == nullptr;
  };
  return (router.commands().find(request[0]) != nullptr ||
          router.catalog().find(request[0]) != nullptr) &&
         std::ranges::none_of(request, is_strange_dump);
}

void Replayer::run_record(std::string_view effects) {
  txn::Effects::for_each(effects, [&](storage::Db db, protocol::Words effect) {
    select(db);
    run(effect);
  });
}

void Replayer::select(storage::Db db) {
  const std::size_t databases = executor_->transaction.store().databases();
  if (db >= databases) {
    throw std::runtime_error(
        fmt::format("it writes to database {}, but `databases` is {}", db, databases));
  }
  session_->db = db;
}

}  // namespace cairn::server
