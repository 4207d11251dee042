#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include <absl/functional/function_ref.h>

#include "protocol/reply.hpp"
#include "protocol/words.hpp"
#include "txn/operation.hpp"
#include "txn/used_keys.hpp"

namespace cairn::txn {

class Transaction;
class Workspace;

// Turns the commands that run in a workspace into its operations.
//
// A rechecking workspace records every command, and a strict one those that change something. A
// merging one also records a write that changed nothing, since it may yet, unless its condition
// failed or it found nothing to take: the user was told so, and that stays true.
class Recorder {
 public:
  // A request, and what its row in the command table says of it.
  struct Command {
    storage::Db db = 0;
    protocol::Words request;
    bool may_write = false;
    bool is_conditional = false;
    Operation::Order order = Operation::Order::matters;
  };

  // What the commands of a script or procedure, or of an operation that runs again, have done.
  struct Trace {
    const Operation* repeats = nullptr;
    std::size_t picks_repeated = 0;
    std::size_t expiry_effects = 0;
    Choices choices;
  };

  explicit Recorder(Workspace& workspace) : workspace_(workspace) {}

  // Calls `run` as a nested level. Returns whether that has left a pending write.
  bool record(const Command& command, protocol::Reply& reply, absl::FunctionRef<void()> run);

  // Starts a command that is not recorded.
  void start_command();
  void note_key(UsedKey& used);
  // The keys that the running command has used so far.
  std::span<UsedKey* const> keys() const { return keys_; }

  // The last effect only removes what had expired, and so does not show that a condition held.
  void note_expiry_effect() const {
    if (trace != nullptr) ++trace->expiry_effects;
  }

  // Behind the methods of the same names in Keyspace.
  void conditional() { is_conditional_ = true; }
  void pin(storage::Db db, protocol::Words request);
  void took(std::string_view item);
  void picked(std::string_view name);
  std::span<const std::string> earlier_picks(std::size_t count) const;

  // The operation that is running again, or null.
  const Operation* repeated() const { return trace != nullptr ? trace->repeats : nullptr; }

  Trace* trace = nullptr;  // set with Override

 private:
  bool is_operation(const Command& command, bool has_effects) const;
  std::unique_ptr<Operation> describe(const Command& command, const protocol::Reply& reply);
  void add(std::unique_ptr<Operation> operation);

  Workspace& workspace_;
  std::uint64_t command_number_ = 0;
  // Of the running command
  std::vector<UsedKey*> keys_;
  Choices choices_;
  bool is_conditional_ = false;
};

}  // namespace cairn::txn
