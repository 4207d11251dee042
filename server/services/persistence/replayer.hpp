#pragma once

#include <memory>
#include <string_view>

#include "server/execution/executor.hpp"
#include "storage/persist/rdb_file.hpp"

namespace cairn::server {

struct Scripting;

// Applies data and commands that come from the files at start-up or from a primary, with no client
// to answer. No key expires meanwhile, since the commands include each expiry as a DEL. Belongs to
// one thread, which it may block.
class Replayer final : private txn::Scheduler {
 public:
  Replayer(const Engine& engine, Scripting& scripting);

  // Swaps the store's keys with those of `dataset`, and replaces the function libraries. Calls
  // `under_locks` while every shard is still locked.
  void install(storage::rdb::Dataset& dataset, absl::FunctionRef<void()> under_locks = [] {});

  // For a replica: runs `commands` as one transaction, and returns the errors of those that failed.
  // Calls `under_locks` before the commit, with whether all succeeded.
  std::vector<std::string> apply(Session& primary, std::span<const protocol::Words> commands,
                                 absl::FunctionRef<void(bool)> under_locks);
  // Runs `body` as a transaction that holds the key's lock, in every database.
  void edit_key(std::string_view key, absl::FunctionRef<void(txn::Transaction&)> body);
  // On a primary, removes the keys that have expired. Returns how many.
  std::uint64_t remove_expired();
  // Has each blocked client look at its keys again, and be redirected if they have moved.
  void review_waiters();
  // Picks up changes from CONFIG SET, and evicts if memory is over `maxmemory`.
  void refresh();
  // For loading a log. These throw std::runtime_error, naming the command or database at fault.
  void run(protocol::Words request);
  void run_record(std::string_view effects);
  void select(storage::Db db);

  // Whether a built-in command or a plugin's has the request's name, and any value that the
  // request restores has a known type.
  bool knows(protocol::Words request) const;
  // Valid until the next refresh() or install().
  const storage::TypeRegistry& types() const { return executor_->router.catalog().types(); }

  storage::Store& store() { return executor_->transaction.store(); }
  txn::LockSet& locks() { return executor_->transaction.locks(); }
  ThreadStats& stats() { return executor_->stats; }

 private:
  bool on_event_loop() const override { return false; }
  bool leave_event_loop() override { return true; }

  Scripting& scripting_;
  std::unique_ptr<Executor> executor_;
  txn::Override<bool> expiry_paused_;
  std::shared_ptr<Session> session_;
};

}  // namespace cairn::server
