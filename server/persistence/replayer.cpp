#include "server/persistence/replayer.hpp"

#include <fmt/core.h>

#include "server/clients/session.hpp"
#include "server/scripting/script_runner.hpp"

namespace cairn::server {
namespace {

class Headless final : public Session {
 public:
  using Session::Session;

  void wake() override {}
  bool has_hung_up() const override { return false; }
};

}  // namespace

Replayer::Replayer(const Engine& engine)
    : executor_(std::make_unique<Executor>(engine, static_cast<txn::Scheduler&>(*this), 0)),
      session_(std::make_shared<Headless>(0, Peer{}, executor_->users())) {
  executor_->refresh();
  executor_->transaction().expiry_paused = true;
}

void Replayer::install(storage::rdb::Dataset& dataset) {
  ScriptRunner& scripts = executor_->scripts();
  Libraries libraries;
  for (const std::string& source : dataset.header.libraries)
    libraries.add(scripts.code().load(source));

  txn::Transaction& txn = executor_->transaction();
  txn.run(
      txn::Rollback::not_needed, [&] { txn.lock_all(txn::LockMode::exclusive); },
      [&] {
        scripts.set_libraries(libraries);
        for (storage::Db db = 0; db < txn.store().databases(); ++db) {
          txn::Keyspace(txn, db, txn::Intent::write)
              .load(std::span(dataset.partitions)
                        .subspan(db * storage::kShardCount, storage::kShardCount));
        }
      });
}

void Replayer::run(protocol::Words request) {
  try {
    executor_->repeat(*session_, request);
  } catch (const protocol::CommandError& error) {
    throw std::runtime_error(fmt::format("'{:.64}' fails with {}", request[0], error.what()));
  }
}

void Replayer::run_record(std::string_view effects) {
  txn::Effects::for_each(effects, [&](storage::Db db, protocol::Words effect) {
    select(db);
    run(effect);
  });
}

void Replayer::select(storage::Db db) {
  const std::size_t databases = executor_->transaction().store().databases();
  if (db >= databases) {
    throw std::runtime_error(
        fmt::format("it writes to database {}, but `databases` is {}", db, databases));
  }
  session_->db = db;
}

}  // namespace cairn::server
