#pragma once

#include <chrono>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "server/clients/sessions/session.hpp"
#include "server/execution/batch.hpp"
#include "server/journal/backlog.hpp"
#include "server/services/replication/wiring.hpp"
#include "server/transport/link.hpp"

namespace cairn::server {

class RegistrationCheck;
class Replayer;
class Spool;

// One connection from a replica to its primary: handshake(), load_snapshot() for a full sync,
// then apply_stream(). Each step blocks, and throws std::runtime_error on any failure. It is a
// Session so that CLIENT LIST and CLIENT KILL see it.
//
// It belongs to the Follower's thread, but any may call cancel().
class Uplink final : public Session {
 public:
  // Called for each command from the primary that fails. Returns when to disconnect for a full
  // sync.
  using OnFailure = std::function<std::chrono::steady_clock::time_point(std::string_view error)>;

  Uplink(const ReplicationWiring& server, HostAndPort primary, Replayer& replayer,
         RegistrationCheck& registrations, OnFailure on_failure);

  // Connects, authenticates and sends PSYNC, with FAILOVER for a takeover. Returns true for a
  // partial resync, and false if a snapshot follows.
  bool handshake(Takeover takeover);
  // Replaces the data, but only once the whole snapshot has arrived and parsed.
  void load_snapshot();
  // Returns only when the replica has diverged, and the time from OnFailure has come.
  void apply_stream();
  // Whether PSYNC may have made the primary take a snapshot. If so, a failed attempt is followed by
  // a longer pause.
  bool may_have_cost_a_snapshot() const { return may_have_cost_a_snapshot_; }
  void hang_up() { link_.reset(); }

  // Once this returns, nothing more from this connection is applied.
  void cancel();

  void wake() override { alarm_.ring(); }
  bool has_hung_up() const override { return false; }

 private:
  std::string ask(const std::vector<std::string>& request);
  void send(const std::vector<std::string>& request);
  std::string next_line();
  void check_successor();
  void ask_for_manifest();
  void check_known(std::span<const protocol::Words> commands);
  void receive_snapshot(Spool& file);
  std::unique_lock<std::mutex> begin_applying();
  bool apply_batch();
  void apply(std::span<const protocol::Words> commands, std::string_view bytes);
  void diverge();
  void acknowledge();

  const ReplicationWiring& server_;
  const HostAndPort primary_;
  Replayer& replayer_;
  RegistrationCheck& registrations_;
  OnFailure on_failure_;
  Alarm alarm_;  // interrupts a wait on link_
  std::optional<Link> link_;
  std::mutex applying_;  // held while changing data, so that cancel() can wait for that

  bool may_have_cost_a_snapshot_ = false;
  bool has_asked_for_manifest_ = false;  // and got it
  bool has_diverged_ = false;
  bool has_told_primary_ = false;  // that it has diverged
  std::chrono::steady_clock::time_point hang_up_at_ = std::chrono::steady_clock::time_point::max();

  // The replication ID and offset from +FULLRESYNC.
  std::string new_id_;
  Backlog::Offset new_offset_ = 0;

  protocol::RequestParser parser_;
  Batch batch_;
  std::string multi_bytes_;  // the raw stream since MULTI; empty outside a transaction
  std::vector<protocol::OwnedWords> multi_commands_;
  bool ack_requested_ = false;  // send REPLCONF ACK at once, as after GETACK

  // A log position and a replication offset: once the log is synced to the position, the offset is
  // on disk.
  std::pair<std::uint64_t, Backlog::Offset> pending_sync_;
  Backlog::Offset on_disk_ = 0;  // the latest offset known to be synced, sent as FACK
};

}  // namespace cairn::server
