#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include <absl/container/flat_hash_set.h>

#include "server/execution/request.hpp"
#include "server/execution/router.hpp"
#include "server/table/slot_map.hpp"
#include "txn/transaction.hpp"

namespace cairn::server {

// In a cluster, keeps each request within one slot that this server serves, and otherwise fails it
// with MOVED, ASK, TRYAGAIN, CROSSSLOT or CLUSTERDOWN.
//
// All keys of a slot have one lock, and the guard decides while the request holds that. So a slot
// cannot move between the check and the use. A refusal is final: if a script or a procedure catches
// it, nothing commits, and the client gets the refusal all the same.
//
// Each thread has one.
class SlotGuard final : public txn::KeyGuard {
 public:
  // What the guard has learnt about one request.
  struct Findings {
    const Session* client = nullptr;
    bool is_asking = false;   // it follows ASKING, or its command implies that
    bool moves_keys = false;  // MIGRATE, for which an absent key is no reason to redirect
    bool may_cross = false;   // a script with the flag allow-cross-slot-keys is running
    std::optional<storage::Slot> slot;
    bool writes = false;  // it has asked for an exclusive lock
    bool has_written = false;
    protocol::Failure refusal;

    // These matter only while the slot is moving.
    std::optional<std::string> first_key;
    bool has_several_keys = false;
    bool has_present_key = false;
    bool has_absent_key = false;
  };

  SlotGuard(const SettingsView& settings, txn::Transaction& txn, const Placement& placement)
      : settings_(settings), txn_(txn), placement_(placement), map_(placement.map) {}

  // Around a client's request. `row` is null for a plugin's command. end_request() gives the error
  // that replaces the request's reply, if any.
  void begin_request(const Session& session, const Command* row);
  protocol::Failure end_request(Session& session);

  // A look without locks at the keys that a request names, for one that will be queued or refused.
  void check_named_keys(const Route& route, protocol::Words words);
  // For a name that is routed like a key, as a shard channel's is. Throws CommandError unless the
  // slot is this server's, or for `LockMode::shared` its primary's.
  void check_name(std::string_view name, storage::LockMode mode = storage::LockMode::exclusive);
  // Whether the key's slot is changing hands. The blocked requests are all looked at after that.
  bool is_held(std::string_view key);
  // For a blocked request, after is_held(), under its keys' lock. Empty if it belongs here.
  protocol::Failure redirect_blocked(const Session& client, const Command& row,
                                     protocol::Words words, std::string_view key);
  [[nodiscard]] txn::Override<bool> crossing_slots(bool is_allowed) {
    return {found_.may_cross, is_allowed};
  }
  // The request's refusal, if a client would answer it by sending the request again. The caller
  // then owes the client another error.
  protocol::Failure take_redirect() {
    const bool is_one = found_.refusal && found_.refusal->code() == protocol::ErrorCode::redirect;
    return is_one ? std::exchange(found_.refusal, std::nullopt) : std::nullopt;
  }

  // txn::KeyGuard
  void start() override;
  void want(const storage::Key& key, storage::LockMode mode) override;
  void check_attempt() override;
  void check_locked() override;
  void check_commit() override;
  void note_written() noexcept override { found_.has_written = true; }

 private:
  void refresh();
  void join(storage::Slot slot);
  bool is_plainly_mine(storage::Slot slot) const;
  bool has_lease() const;
  void check_slot(bool is_new_attempt);
  protocol::Failure judge_slot(const Findings& found) const;
  protocol::Failure judge_keys(const Findings& found) const;
  void look_at(Findings& found, const storage::Key& key) const;
  protocol::CommandError redirect(std::string_view code, const Findings& found,
                                  std::uint16_t server) const;
  [[noreturn]] void refuse(const protocol::CommandError& error);

  const SettingsView& settings_;
  txn::Transaction& txn_;
  const Placement& placement_;
  txn::Published<SlotMap>::Cache map_;
  Placement::Clock::time_point sure_until_;  // of map_
  Findings found_;

  // Of the running transaction
  std::vector<storage::Key> wanted_;  // since the last check
  bool is_cleared_ = false;           // the slot has been found to be this server's, and not moving
  bool has_attempted_ = false;
  absl::flat_hash_set<std::string> keys_seen_;  // only while the slot is moving
};

}  // namespace cairn::server
