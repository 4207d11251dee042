#include "server/commands/admin/cluster_changes.hpp"

#include <algorithm>
#include <memory>
#include <optional>
#include <thread>
#include <utility>

#include <fmt/core.h>

#include "server/config/syntax.hpp"
#include "server/execution/admin_context.hpp"
#include "server/execution/executor.hpp"
#include "server/process/log.hpp"
#include "server/services/cluster/cluster.hpp"
#include "server/table/arguments.hpp"

namespace cairn::server::cluster_changes {
namespace {

using namespace std::chrono_literals;

constexpr auto kPeerTimeout = 5s;

Slot to_slot(std::string_view text) {
  return to_integer_between(text, 0, storage::kSlotCount - 1, "ERR Invalid or out of range slot");
}

// `words_each` is 1 for single slots, and 2 for ranges.
SlotSet to_slots(const AdminContext& ctx, Args args, std::size_t words_each) {
  if (args.size() % words_each != 0) throw protocol::wrong_arity(ctx.command.name);
  SlotSet slots;
  for (; !args.empty(); args = args.subspan(words_each)) {
    const Slot first = to_slot(args[0]);
    const Slot last = to_slot(args[words_each - 1]);
    if (first > last) {
      throw CommandError(
          fmt::format("ERR start slot number {} is greater than end slot number {}", first, last));
    }
    for (std::size_t slot = first; slot <= last; ++slot) {
      if (slots[slot])
        throw CommandError(fmt::format("ERR Slot {} specified multiple times", slot));
      slots.set(slot);
    }
  }
  return slots;
}

// For taking slots from another server, which must not be serving them. Without etcd it could be,
// so it has to be silent too. `conditions` make sure that it has not come back meanwhile.
bool is_gone(Cluster& cluster, const Node& node, Roster::Conditions& conditions) {
  if (cluster.roster.view()->presence_of(node.id) != nullptr || cluster.peers.may_be_running(node))
    return false;
  conditions.push_back({cluster.roster.presence_key(node.id), 0});
  return true;
}

void commit_change(Cluster& cluster, Roster::Change edit, Roster::Conditions& conditions) {
  if (!cluster.roster.update(edit, &conditions))
    throw CommandError("TRYAGAIN a server that had failed has come back");
}

// One command's change, which leaves the event loop to wait for etcd.
class Change {
 public:
  Change(Cluster& cluster, AdminContext& ctx) : cluster_(cluster), ctx_(ctx) {
    ctx.leave_event_loop();
  }

  void make(Roster::Change edit) { commit_change(cluster_, edit, conditions_); }

  // Before this server gives slots up: no request uses them from now until the outcome is known.
  void lock_everything() const { ctx_.executor.transaction.lock_all(txn::LockMode::exclusive); }

  // Inside make().
  void require_gone(const Node& node, std::string_view remedy) {
    if (!is_gone(cluster_, node, conditions_))
      throw CommandError(fmt::format("ERR {} is running and has slots: {}", node.id, remedy));
  }

  bool has_keys() const { return cluster_.server.store.census(0).keys > 0; }

  // The role changes on another thread, which needs the locks that an EXEC may hold.
  void await_role(bool is_replica) const {
    const auto give_up = std::chrono::steady_clock::now() + kPeerTimeout;
    while (ctx_.executor.gate.has(Gate::kIsReplica) != is_replica && !ctx_.is_nested() &&
           std::chrono::steady_clock::now() < give_up) {
      std::this_thread::sleep_for(1ms);
    }
  }

 private:
  Cluster& cluster_;
  AdminContext& ctx_;
  Roster::Conditions conditions_;
};

// The id of the server at that address, as it tells it, or else as the topology has it.
std::string identify(Cluster& cluster, const std::string& host, int port) {
  try {
    return cluster.peers.ask({host, port}, {"CLUSTER", "MYID"}, kPeerTimeout);
  } catch (const CommandError&) {
    const auto view = cluster.roster.view();
    for (const auto& [id, node] : view->topology->nodes) {
      const NodeAddress& its = node.address;
      if ((its.ip == host || its.hostname == host) && (its.port == port || its.tls_port == port) &&
          view->presence_of(id) != nullptr) {
        return id;
      }
    }
    throw;
  }
}

void require_no_keys(AdminContext& ctx, Slot slot) {
  std::uint32_t position = 0;
  ctx.for_each_in_slot(slot, 1, position, [&](const storage::Record&) {
    throw CommandError(
        fmt::format("ERR Can't assign hashslot {} to a different node while I still hold keys for "
                    "this hash slot.",
                    slot));
  });
}

// Only its owner can tell that a slot is empty and stop serving it, so any other server asks that.
// With `is_forced` it need not be empty.
void assign(Cluster& cluster, AdminContext& ctx, Slot slot, std::string_view to, bool is_forced) {
  Change change(cluster, ctx);
  std::optional<Node> owner;
  bool is_mine = false;
  // Returns false, with `owner` set, if that has to give the slot up first.
  const auto may_assign = [&](TopologyEdit& edit) {
    Topology trial = edit.topology();
    TopologyEdit(trial, edit.self().id).assign(slot, to);
    const Node* const present = edit.topology().owner_of(slot, edit.self());
    const bool is_settled = present == nullptr || present->id == to;
    owner = is_settled ? std::nullopt : std::optional(*present);
    is_mine = present == &edit.self();
    return is_settled;
  };
  change.make([&](TopologyEdit& edit) {
    if (may_assign(edit)) edit.assign(slot, to);
  });
  if (!owner) return;

  if (!is_mine && cluster.roster.view()->presence_of(owner->id) != nullptr) {
    const Routing::Hold hold(cluster.routing, SlotSet().set(slot));
    const std::string number = std::to_string(slot);
    std::vector<std::string_view> request{"CLUSTER", "SETSLOT", number, "NODE", to};
    if (is_forced) request.emplace_back("FORCE");
    cluster.peers.ask(cluster.peers.address_of(*owner), request, kPeerTimeout);
    return cluster.roster.catch_up();
  }
  // The lock is taken before the roster's own, and is held until the change is known.
  const bool has_lock = is_mine;
  if (has_lock)
    ctx.executor.transaction.locks().require(slot % storage::kShardCount, txn::LockMode::exclusive);
  if (has_lock && !is_forced) require_no_keys(ctx, slot);
  change.make([&](TopologyEdit& edit) {
    if (!may_assign(edit) && !(is_mine && has_lock)) change.require_gone(*owner, "try again");
    edit.assign(slot, to);
  });
}

// The caller holds every lock. In Redis a server only forgets another's slot, until that tells it
// again. So here such a slot stays as it is.
void delete_now(Cluster& cluster, const SlotSet& slots) {
  Roster::Conditions conditions;
  const auto change = [&](TopologyEdit& edit) {
    SlotSet chosen = slots;
    for (const Node* node : edit.topology().cluster_of(edit.self())) {
      if (node == &edit.self() || (node->slots & slots).none()) continue;
      if (is_gone(cluster, *node, conditions)) continue;
      chosen &= ~node->slots;
      cluster.server.log.notice(
          "CLUSTER DELSLOTS has no effect on the slots of {}, which is running", node->id);
    }
    edit.delete_slots(chosen);
  };
  commit_change(cluster, change, conditions);
}

// `redis-cli --cluster fix` claims a slot by DELSLOTS and ADDSLOTS in one EXEC. So there a deletion
// waits for the commit, and the slot is never without an owner.
void delete_at_commit(Cluster& cluster, AdminContext& ctx, const SlotSet& slots) {
  auto waiting = ctx.session.slots_to_delete.lock();
  if (!waiting) {
    ctx.session.slots_to_delete = waiting = std::make_shared<SlotSet>();
    ctx.executor.transaction.on_commit([&cluster, waiting] {
      try {
        if (waiting->any()) delete_now(cluster, std::exchange(*waiting, {}));
      } catch (const std::exception& error) {
        cluster.server.log.warning("CLUSTER DELSLOTS in an EXEC has failed: {}", error.what());
      }
    });
  }
  *waiting |= slots;
}

void remove(Cluster& cluster, AdminContext& ctx, const SlotSet& slots) {
  Change change(cluster, ctx);
  change.lock_everything();
  if (ctx.is_nested()) {
    change.make([&](TopologyEdit& edit) {
      Topology trial = edit.topology();
      TopologyEdit(trial, edit.self().id).delete_slots(slots);
    });
    delete_at_commit(cluster, ctx, slots);
  } else {
    delete_now(cluster, slots);
  }
  ctx.reply.ok();
}

void add(Cluster& cluster, AdminContext& ctx, const SlotSet& slots) {
  if (!cluster.has_etcd()) return ctx.reply.ok();  // a server that is alone has them all
  SlotSet claimed;
  if (const auto waiting = ctx.session.slots_to_delete.lock())
    claimed = std::exchange(*waiting, *waiting & ~slots) & slots;
  SlotSet own;
  Change(cluster, ctx).make([&](TopologyEdit& edit) {
    edit.add_slots(slots & ~claimed);
    own = edit.self().slots;
  });
  for (std::size_t slot = 0; slot < claimed.size(); ++slot) {
    if (claimed[slot] && !own[slot])
      assign(cluster, ctx, static_cast<Slot>(slot), cluster.server.placement.node_id, true);
  }
  ctx.reply.ok();
}

}  // namespace

void meet(Cluster& cluster, AdminContext& ctx, Args args) {
  if (args.size() > 3) throw ctx.bad_subcommand();
  const auto port = protocol::parse_integer(args[1]);
  if (!port) throw CommandError(fmt::format("ERR Invalid base port specified: {:.128}", args[1]));
  if (args.size() == 3 && !protocol::parse_integer(args[2]))
    throw CommandError(fmt::format("ERR Invalid bus port specified: {:.128}", args[2]));
  if (*port <= 0 || *port > 65'535 || args[0].empty() || !syntax::HostName::is_valid(args[0])) {
    throw CommandError(
        fmt::format("ERR Invalid node address specified: {:.128}:{}", args[0], *port));
  }
  Change change(cluster, ctx);
  cluster.roster.catch_up();
  const std::string id = identify(cluster, std::string(args[0]), static_cast<int>(*port));
  change.make([&](TopologyEdit& edit) { edit.meet(id); });
  ctx.reply.ok();
}

void forget(Cluster& cluster, AdminContext& ctx, Args args) {
  Change change(cluster, ctx);
  change.make([&](TopologyEdit& edit) {
    const Node* const known = edit.topology().find(args[0]);
    const std::optional<Node> node = known != nullptr ? std::optional(*known) : std::nullopt;
    edit.forget(args[0]);
    if (node && node->slots.any() && edit.topology().find(node->id) == nullptr)
      change.require_gone(*node, "move them first");
  });
  ctx.reply.ok();
}

void replicate(Cluster& cluster, AdminContext& ctx, Args args) {
  Change change(cluster, ctx);
  change.make([&](TopologyEdit& edit) {
    const bool has_own_keys =
        edit.self().is_primary() && change.has_keys() && !cluster.failover().has_only_copies();
    edit.replicate(args[0]);
    if (has_own_keys)
      throw CommandError("ERR To set a master the node must be empty and without assigned slots.");
  });
  change.await_role(true);
  ctx.reply.ok();
}

void reset(Cluster& cluster, AdminContext& ctx, Args args) {
  if (args.size() > 1) throw ctx.bad_subcommand();
  const bool is_hard = !args.empty() && Options(args).choice({"SOFT", "HARD"}) == 1;
  Change change(cluster, ctx);
  cluster.roster.catch_up();
  const bool has_copies =
      ctx.executor.gate.has(Gate::kIsReplica) || cluster.failover().has_only_copies();
  if (!has_copies) {
    change.lock_everything();
    if (change.has_keys())
      throw CommandError("ERR CLUSTER RESET can't be called with master nodes containing keys");
  }
  change.make([&](TopologyEdit& edit) {
    edit.enter(cluster.own_address());
    if (has_copies && edit.self().slots.any())
      throw CommandError("TRYAGAIN this server has just taken over");
    edit.reset();
    if (is_hard) edit.self().epoch = 0;
  });
  if (has_copies) {
    change.await_role(false);
    ctx.clear(txn::Freeing::in_background);
    ctx.effect({"FLUSHALL"});
  }
  ctx.reply.ok();
}

void failover(Cluster& cluster, AdminContext& ctx, Args args) {
  if (args.size() > 1) throw ctx.bad_subcommand();
  // Nothing takes over without etcd, so TAKEOVER can do no more than FORCE.
  const bool is_forced = !args.empty();
  if (is_forced) Options(args).choice({"FORCE", "TAKEOVER"});
  const auto view = cluster.roster.view();
  constexpr const char* kNoReplica = "ERR You should send CLUSTER FAILOVER to a replica";
  if (!cluster.has_etcd()) throw CommandError(kNoReplica);
  Change change(cluster, ctx);
  change.make([&](TopologyEdit& edit) {
    if (edit.self().is_primary()) throw CommandError(kNoReplica);
    Node& primary = edit.member(edit.self().primary);
    const bool has_lease = view->presence_of(primary.id) != nullptr;
    if (!is_forced && !has_lease)
      throw CommandError("ERR Master is down or failed, please use CLUSTER FAILOVER FORCE");
    // A primary that has lost etcd needs no promise from a replica that is out of sync.
    if (!has_lease && !edit.self().is_in_sync) change.require_gone(primary, "stop it first");
    primary.successor = edit.self().id;
    primary.is_forced_out = is_forced;
  });
  ctx.reply.ok();
}

void bump_epoch(Cluster& cluster, AdminContext& ctx, Args /*args*/) {
  std::string answer;
  Change(cluster, ctx).make([&](TopologyEdit& edit) {
    Node& self = edit.self();
    const bool is_behind = self.epoch == 0 || self.epoch < edit.topology().highest_epoch(self);
    if (is_behind) edit.bump_epoch(self);
    answer = fmt::format("{} {}", is_behind ? "BUMPED" : "STILL", self.epoch);
  });
  ctx.reply.status(answer);
}

void set_config_epoch(Cluster& cluster, AdminContext& ctx, Args args) {
  const std::int64_t epoch = to_integer(args[0]);
  if (epoch < 0 || epoch > kMaxInteger / 2)
    throw CommandError(fmt::format("ERR Invalid config epoch specified: {}", epoch));
  Change(cluster, ctx).make([&](TopologyEdit& edit) {
    if (edit.topology().cluster_of(edit.self()).size() > 1) {
      throw CommandError(
          "ERR The user can assign a config epoch only when the node does not know any other "
          "node.");
    }
    if (edit.self().epoch != 0) throw CommandError("ERR Node config epoch is already non-zero");
    edit.self().epoch = epoch;
  });
  ctx.reply.ok();
}

void add_slots(Cluster& cluster, AdminContext& ctx, Args args) {
  add(cluster, ctx, to_slots(ctx, args, 1));
}

void add_slot_ranges(Cluster& cluster, AdminContext& ctx, Args args) {
  add(cluster, ctx, to_slots(ctx, args, 2));
}

void delete_slots(Cluster& cluster, AdminContext& ctx, Args args) {
  remove(cluster, ctx, to_slots(ctx, args, 1));
}

void delete_slot_ranges(Cluster& cluster, AdminContext& ctx, Args args) {
  remove(cluster, ctx, to_slots(ctx, args, 2));
}

void flush_slots(Cluster& cluster, AdminContext& ctx, Args /*args*/) {
  Change change(cluster, ctx);
  change.lock_everything();
  if (change.has_keys()) throw CommandError("ERR DB must be empty to perform CLUSTER FLUSHSLOTS.");
  change.make([&](TopologyEdit& edit) { edit.delete_slots(SlotSet(edit.self().slots)); });
  ctx.reply.ok();
}

void set_slot(Cluster& cluster, AdminContext& ctx, Args args) {
  const Slot slot = to_slot(args[0]);
  const auto is = [&](std::string_view action, std::size_t words) {
    return args.size() == words && protocol::equals_ignoring_case(args[1], action);
  };
  const auto make = [&](Roster::Change edit) { Change(cluster, ctx).make(edit); };
  if (is("MIGRATING", 3)) {
    make([&](TopologyEdit& edit) { edit.start_migrating(slot, args[2]); });
  } else if (is("IMPORTING", 3)) {
    make([&](TopologyEdit& edit) { edit.start_importing(slot, args[2]); });
  } else if (is("STABLE", 2)) {
    make([&](TopologyEdit& edit) { edit.stop_moving(slot); });
  } else if (is("NODE", 3) || (is("NODE", 4) && protocol::equals_ignoring_case(args[3], "FORCE"))) {
    assign(cluster, ctx, slot, args[2], args.size() == 4);
  } else {
    throw CommandError(
        "ERR Invalid CLUSTER SETSLOT action or number of arguments. Try CLUSTER HELP");
  }
  ctx.reply.ok();
}

}  // namespace cairn::server::cluster_changes
