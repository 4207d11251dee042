// MIGRATE. It holds no lock while it waits for the target, and still loses no write:
//
// 1. Under their locks, it dumps the keys and watches them.
// 2. It sends them, with no lock.
// 3. Under the locks again, it removes them all if none has changed. Otherwise it goes back to 1
//    for those that have, and tells the target of those that are gone.
//
// Keys that are still changing after kRoundsWithoutLocks rounds are sent under their locks. So are
// all keys inside EXEC, a script or a procedure, whose transaction cannot release its locks.
//
// In a cluster, clients take a key that is absent here to be at the target. So there the keys move
// under their slot's lock, which is held until the replicas on both sides have the move. Otherwise
// a failover could lose a key, or bring an old copy of it back.

#include <algorithm>
#include <array>
#include <list>
#include <memory>
#include <optional>
#include <vector>

#include <fmt/core.h>

#include "server/commands/admin/admin_commands.hpp"
#include "server/commands/admin/migration_turns.hpp"
#include "server/commands/data/payload.hpp"
#include "server/execution/admin_context.hpp"
#include "server/execution/executor.hpp"
#include "server/services/cluster/cluster.hpp"
#include "server/table/arguments.hpp"
#include "server/table/command_table.hpp"
#include "server/table/redaction.hpp"
#include "server/transport/link.hpp"
#include "server/transport/tls.hpp"

namespace cairn::server {
namespace {

using std::chrono::milliseconds;
using txn::LockMode;

constexpr int kRoundsWithoutLocks = 3;

// MIGRATE's keys: those after the KEYS option, or else the single key argument.
KeySpec::Span migrated_keys(protocol::Words request) {
  constexpr std::size_t kFirstOption = 6;
  for (std::size_t at = kFirstOption; at < request.size(); ++at) {
    if (protocol::equals_ignoring_case(request[at], "KEYS")) {
      return request[3].empty() ? KeySpec::Span{at + 1, request.size()} : KeySpec::Span{};
    }
    if (protocol::equals_ignoring_case(request[at], "AUTH2"))
      at += 2;
    else if (protocol::equals_ignoring_case(request[at], "AUTH"))
      at += 1;
  }
  return {3, 4};
}

struct MigrateOptions {
  explicit MigrateOptions(Args args) : host(args[0]), db(args[3]), keys(args.subspan(2, 1)) {
    for (Options options(args.subspan(5)); !options.done();) {
      if (options.take("AUTH", 1)) {
        login = {"AUTH", options.next()};
      } else if (options.take("AUTH2", 2)) {
        login = {"AUTH", options.next(), options.next()};
      } else if (options.take("KEYS")) {
        if (!args[2].empty()) {
          throw CommandError(
              "ERR When using MIGRATE KEYS option, the key argument must be set to the empty "
              "string");
        }
        keys = options.rest();
        break;
      } else if (!options.flag("COPY", copy) && !options.flag("REPLACE", replace)) {
        throw syntax_error();
      }
    }
    timeout = milliseconds(to_integer(args[4]));
    if (timeout.count() <= 0) timeout = std::chrono::seconds(1);
    to_integer(db);
    const auto number = protocol::parse_integer(args[1]).value_or(0);
    if (number > 0 && number < 65536) port = static_cast<int>(number);
  }

  std::string host;
  int port = 0;
  std::string_view db;
  Args keys;
  std::vector<std::string_view> login;
  bool copy = false;
  bool replace = false;
  milliseconds timeout{};
};

class Migration {
 public:
  Migration(AdminContext& ctx, const MigrateOptions& options, const txn::Published<Tls>& tls,
            Cluster* cluster)
      : ctx_(ctx), txn_(ctx.executor.transaction), options_(options), tls_(tls), cluster_(cluster) {
    for (const std::string_view key : options.keys) items_.emplace_back(key, txn_.store());
  }

  void run_inside_transaction(MigrationTurns& turns) {
    // A send cannot be undone, so lock every shard: the transaction then never has to restart.
    const auto claim = [&] { txn_.lock_all(LockMode::exclusive); };
    txn_.run(txn::Rollback::possible, claim, [&] {
      if (!MigrationTurns::Turn(turns, ctx_.db(), options_.keys).has_come())
        throw CommandError("TRYAGAIN another MIGRATE is moving one of these keys");
      ctx_.leave_event_loop();
      move_under_locks();
    });
  }

  void run_alone(MigrationTurns& turns) {
    ctx_.leave_event_loop();
    const MigrationTurns::Turn turn(turns, ctx_.db(), options_.keys);
    turn.await();
    if (cluster_ != nullptr) return with_locks([&] { move_under_locks(); });
    with_locks([&] { write_requests(); });
    for (int round = 1; round <= kRoundsWithoutLocks && !items_.empty(); ++round) {
      exchange();
      with_locks([&] { end_round(round == kRoundsWithoutLocks); });
    }
    with_locks([&] { move_under_locks(); });
  }

  void reply() const {
    if (error_.empty()) return has_moved_any_ ? ctx_.reply.ok() : ctx_.reply.status("NOKEY");
    // The keys that reached the target are deleted here. Throwing the error would roll that back.
    if (!has_moved_any_ || options_.copy) throw CommandError(error_);
    ctx_.reply.error(error_);
  }

 private:
  // A key that is still being migrated.
  struct Item {
    Item(std::string_view name, storage::Store& store) : key(name), watch(store) {}

    std::string_view key;
    txn::Watch watch;
    bool is_current = false;   // the target has the value that is being watched
    bool has_arrived = false;  // an earlier RESTORE succeeded, so REPLACE is safe
  };

  void with_locks(absl::FunctionRef<void()> body) {
    if (items_.empty()) return;
    const auto claim = [&] {
      for (const Item& item : items_) txn_.lock(ctx_.db(), item.key, LockMode::exclusive);
    };
    txn_.run(txn::Rollback::not_needed, claim, [&] { may_go_on() ? body() : items_.clear(); });
  }

  // A server that has become a replica meanwhile, or is about to, must not remove keys.
  bool may_go_on() {
    if (!link_ || !ctx_.executor.gate.has(Gate::kReadOnlyReplica | Gate::kFailingOver)) return true;
    fail("READONLY this server began to hand over its role during MIGRATE, and keeps the keys");
    return false;
  }

  void move_under_locks() {
    write_requests();
    exchange();
    if (cluster_ != nullptr && !items_.empty()) confirm_at_target();
    remove_current();
    if (cluster_ != nullptr && has_moved_any_)
      txn_.on_commit([cluster = cluster_] { cluster->await_replicas(); });
  }

  void confirm_at_target() {
    try {
      protocol::Reply request;
      request.bulks(std::array{"CLUSTER", "PEER", "CONFIRM"});
      link_->send(request.buffer().view());
      // A target that is no Cairn in a cluster does not know the request.
      const std::string answer = link_->read_line();
      if (!answer.starts_with('-') || answer.starts_with("-ERR ")) return;
      fail("ERR Target instance replied with error: " + answer.substr(1));
    } catch (const LinkError&) {
      fail("IOERR error or timeout waiting for the target's replicas");
    }
    items_.clear();
  }

  void end_round(bool is_last) {
    for (Item& item : items_) item.is_current = !item.watch.tripped(txn_);
    if (!is_last && !is_broken_ && !std::ranges::all_of(items_, &Item::is_current))
      return write_requests();
    remove_current();
    if (is_broken_) items_.clear();
  }

  void write_requests() {
    for (auto item = items_.begin(); item != items_.end();) {
      item = item->is_current || write_request(*item) ? std::next(item) : items_.erase(item);
    }
  }

  // Returns false if there is nothing to tell the target.
  bool write_request(Item& item) {
    const storage::Record* record = ctx_.find(item.key);
    if (record == nullptr && !item.has_arrived) return false;
    const storage::Deadline deadline = record != nullptr ? record->deadline() : std::nullopt;
    item.watch.clear();
    item.watch.add(ctx_.db(), txn_.store().key(item.key), deadline);
    if (record == nullptr) {
      requests_.bulks(std::array<std::string_view, 2>{"DEL", item.key});
      return true;
    }
    const protocol::NumberText left(
        deadline ? std::max<std::int64_t>((*deadline - ctx_.now()).count(), 1) : 0);
    std::string payload;
    try {
      payload = payload_of(*record, ctx_.settings);
    } catch (const CommandError& error) {
      fail(error.what());
      return false;
    }
    const std::array<std::string_view, 5> words{cluster_ != nullptr ? "RESTORE-ASKING" : "RESTORE",
                                                item.key, left.view(), payload, "REPLACE"};
    requests_.bulks(Args(words).first(options_.replace || item.has_arrived ? 5 : 4));
    return true;
  }

  // Sends the requests and reads the replies. A key that the target refuses stays on this server,
  // and is dropped from items_.
  void exchange() {
    if (items_.empty()) return;
    const char* step = "connecting to the client";
    try {
      const bool is_first = !link_;
      if (is_first) connect();
      step = "writing to target instance";
      if (is_first) send_greeting();
      link_->send(requests_.buffer().view());
      step = "reading to target instance";
      is_broken_ = is_first && !((options_.login.empty() || is_accepted()) && is_accepted());
      for (Item& item : items_) {
        if (!item.is_current && !is_broken_) item.is_current = item.has_arrived = is_accepted();
      }
    } catch (const LinkError&) {
      is_broken_ = true;
      fail(fmt::format("IOERR error or timeout {}", step));
    }
    requests_.rewind(0);
    items_.remove_if([](const Item& item) { return !item.is_current; });
    if (!options_.copy) return;
    has_moved_any_ = !items_.empty();
    items_.clear();
  }

  void connect() {
    const auto tls = tls_.get();
    link_.emplace(options_.host, options_.port, options_.timeout,
                  ctx_.settings.tls.cluster ? tls->client.get() : nullptr);
  }

  void send_greeting() {
    protocol::Reply greeting;
    if (!options_.login.empty()) greeting.bulks(options_.login);
    greeting.bulks(std::array<std::string_view, 2>{"SELECT", options_.db});
    link_->send(greeting.buffer().view());
  }

  bool is_accepted() {
    const std::string line = link_->read_line();
    if (line == "+OK" || line == ":0" || line == ":1") return true;
    fail("ERR Target instance replied with error: " + line.substr(line.empty() ? 0 : 1));
    return false;
  }

  void fail(std::string error) {
    if (error_.empty()) error_ = std::move(error);
  }

  void remove_current() {
    std::vector<std::string_view> effect{"DEL"};
    effect.reserve(items_.size() + 1);
    for (const Item& item : items_) {
      if (!item.is_current || !ctx_.erase(item.key)) continue;
      ctx_.changed("del", item.key);
      effect.push_back(item.key);
    }
    items_.remove_if([](const Item& item) { return item.is_current; });
    if (effect.size() == 1) return;
    ctx_.effect(effect);
    has_moved_any_ = true;
  }

  AdminContext& ctx_;
  txn::Transaction& txn_;
  const MigrateOptions& options_;
  const txn::Published<Tls>& tls_;
  Cluster* cluster_;  // null outside cluster mode
  std::list<Item> items_;
  protocol::Reply requests_;  // one for each item that is not current
  std::optional<Link> link_;
  bool is_broken_ = false;
  bool has_moved_any_ = false;
  std::string error_;  // the first error, which becomes the reply
};

void migrate(MigrationTurns& turns, const txn::Published<Tls>& tls, Cluster* cluster,
             AdminContext& ctx, Args args) {
  if (ctx.executor.transaction.workspace_ahead() != nullptr)
    throw CommandError("ERR 'migrate' is not allowed inside TXN or a scope");
  const MigrateOptions options(args);
  Migration migration(ctx, options, tls, cluster);
  ctx.is_nested() ? migration.run_inside_transaction(turns) : migration.run_alone(turns);
  migration.reply();
}

void redact_migrate(Redaction& args) {
  args.hide_after("AUTH2", 2);
  args.hide_after("AUTH", 1);
}

}  // namespace

void add_migrate_commands(CommandTable& table, const txn::Published<Tls>& tls, Cluster* cluster) {
  static constexpr KeyUse kMoved = kRW | kAccess | kDelete;
  const KeySpec one{.use = kMoved, .first = 3, .find = [](auto) { return KeySpec::Span{}; }};
  const KeySpec many{.use = kMoved | kIncomplete,
                     .first = -2,
                     .keyword = "KEYS",
                     .last = -1,
                     .find = migrated_keys,
                     .use_in = [](auto) { return kMoved; }};
  const auto run = [&tls, cluster, turns = std::make_shared<MigrationTurns>()](
                       AdminContext& ctx, Args args) { migrate(*turns, tls, cluster, ctx, args); };
  // clang-format off
  table.add<AdminContext>(Group::generic, {
      {"migrate", run, -6, kWrite | kContainer | kFindsKeys | kMovesKeys | kNoWorkspace |
       kAclDangerous, {one, many}, "2.6.0", "host port key destination-db timeout [COPY] [REPLACE] "
       "[AUTH password] [AUTH2 username password] [KEYS key [key ...]]",
       "Move keys to another server.",
       redact_migrate},
  });
  // clang-format on
}

}  // namespace cairn::server
