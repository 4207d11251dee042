#pragma once

#include <atomic>
#include <chrono>
#include <memory>
#include <mutex>
#include <optional>
#include <string>

#include "server/clients/sessions/session.hpp"
#include "server/journal/backlog.hpp"
#include "server/services/replication/spool.hpp"
#include "storage/persist/rdb_bytes.hpp"

namespace cairn::server {

// The primary's record of one replica: what it announced with REPLCONF, and what remains to be
// sent. The replica's connection calls pull() as fast as its socket takes bytes, so a slow replica
// delays nothing else.
//
// Any thread may call it.
class Replica final : public OutputSource {
 public:
  // In order: before PSYNC or SYNC, waiting for a snapshot to start, waiting for it to be written,
  // receiving it, and receiving the replication stream.
  enum class State : std::uint8_t { handshake, waiting, snapshotting, receiving, online };

  // Set by REPLCONF, and fixed once the replica has asked to sync.
  struct Profile {
    HostAndPort address;
    bool supports_psync2 = false;  // "capa psync2"
    bool acknowledges = true;      // false for SYNC, whose clients send no REPLCONF ACK
    bool only_snapshot = false;    // "rdb-only": close after the snapshot
    bool only_functions = false;   // "rdb-filter-only functions"
    // Valkey's replicas tell their version, and so do Cairn's, which read either dialect.
    bool tells_version = false;
    bool is_cairn = false;
    std::string node_id;          // of a replica in the same cluster
    bool takes_manifest = false;  // "capa cairn-manifest"

    storage::rdb::Dialect dialect() const {
      return tells_version && !is_cairn ? storage::rdb::Dialect::valkey
                                        : storage::rdb::Dialect::redis;
    }
  };

  Replica(Session& client, Backlog& backlog);

  Flow pull(protocol::Buffer& out) override;

  // Queues `text` for the replica, and enters the state `next`.
  void advance(State next, std::string_view text = {});
  void send_snapshot(std::shared_ptr<const Spool> file);
  // Sends a newline if the replica is waiting for its snapshot, so that it does not time out.
  void keep_alive();
  // Has the replica told of the custom commands, unless it has been of these very ones.
  void tell(const std::shared_ptr<const std::string>& manifest);
  State state() const { return state_; }
  // Whether the replica has been sent the data, is on the stream, and has not diverged.
  bool is_in_sync() const { return state_ == State::online && !has_diverged; }

  const std::weak_ptr<Session> session;
  Profile profile;
  Backlog::Reader reader;
  std::atomic<Backlog::Offset> acknowledged = 0;  // from REPLCONF ACK, for WAIT
  std::atomic<Backlog::Offset> on_disk = 0;       // from REPLCONF ACK's FACK, for WAITAOF
  // The replica has reported divergence, so WAIT, FAILOVER and min-replicas-to-write ignore it.
  std::atomic<bool> has_diverged = false;
  std::atomic<std::chrono::steady_clock::time_point> last_acknowledgement;
  // Since when the replica has been over its soft output limit. Only Replicas::tend() uses it.
  std::optional<std::chrono::steady_clock::time_point> behind_since;

 private:
  Flow pull_stream(protocol::Buffer& out);
  void wake() const;

  std::mutex mutex_;
  std::atomic<State> state_ = State::handshake;
  std::string text_;  // protocol lines to send before any snapshot or stream bytes
  std::shared_ptr<const Spool> snapshot_;
  std::uint64_t sent_ = 0;  // bytes of snapshot_
  std::shared_ptr<const std::string> manifest_;
  bool owes_manifest_ = false;
};

}  // namespace cairn::server
