#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include <nlohmann/json_fwd.hpp>

#include "server/services/cluster/http.hpp"

namespace cairn::server {

using Revision = std::int64_t;
using LeaseId = std::int64_t;

// etcd could not be reached, or has refused. `may_have_arrived` tells whether a write can still
// have taken effect.
using EtcdError = HttpError;

// What a server's clients of etcd share. Any thread may use it.
struct EtcdTraffic {
  // Which of `cluster-etcd` it goes to, so that only one client waits for a member that hangs.
  std::atomic<std::size_t> member = 0;
  // For CLUSTER INFO
  std::atomic<std::uint64_t> requests = 0;
  std::atomic<std::uint64_t> bytes_sent = 0;
  std::atomic<std::uint64_t> bytes_received = 0;
};

// A client of etcd's JSON gateway. Every read is linearizable. After a failure, it turns to the
// next of the members in `cluster-etcd`.
//
//   const auto seen = etcd.get("k");
//   etcd.put_if({{"k", seen ? seen->revision : 0}}, "k", "new");
//
// Each method blocks, and throws EtcdError. Belongs to one thread at a time.
class Etcd {
 public:
  struct Entry {
    std::string key;
    std::string value;
    Revision revision = 0;  // of its last change
    LeaseId lease = 0;
    bool is_deleted = false;  // only from watch()
  };
  // The key was last changed at this revision, or for 0 is absent.
  struct Condition {
    std::string key;
    Revision revision = 0;
  };
  struct Listing {
    std::vector<Entry> entries;
    Revision revision = 0;
  };
  struct Lease {
    LeaseId id = 0;
    std::chrono::seconds time{0};
  };

  Etcd(const ClusterSettings& settings, const Alarm& alarm, EtcdTraffic& traffic);

  std::optional<Entry> get(const std::string& key);
  // Whether the key is as `condition` says. It costs the same whatever the value's size.
  bool holds(const Condition& condition);
  // All the keys that start with `prefix`, as they were at one revision.
  Listing list(const std::string& prefix);
  // Returns the revision of the write, or nothing if a condition has failed.
  std::optional<Revision> put_if(const std::vector<Condition>& conditions, const std::string& key,
                                 const std::string& value, LeaseId lease = 0);

  Lease grant(std::chrono::seconds time);
  // Returns for how long the lease now lasts, which is 0 if it has ended.
  std::chrono::seconds renew(LeaseId lease);
  void revoke(LeaseId lease);

  // For `time`, shows `on_change` each change after `revision` to the keys that start with
  // `prefix`. Returns false if etcd no longer has that history.
  bool watch(const std::string& prefix, Revision revision, std::chrono::milliseconds time,
             absl::FunctionRef<void(const Entry&)> on_change);

  std::string local_address() const { return http_.local_address(); }

  std::chrono::milliseconds timeout{2000};  // for each request

 private:
  using Json = nlohmann::json;
  using OnMessage = absl::FunctionRef<bool(const Json&)>;

  Json call(std::string_view path, const Json& request);
  bool stream(std::string_view path, const Json& request, std::chrono::milliseconds time,
              OnMessage on_message);
  bool send(std::string_view path, const Json& request, std::chrono::milliseconds time,
            OnMessage on_message);
  void log_in();

  const ClusterSettings settings_;
  EtcdTraffic& traffic_;
  HttpClient http_;
  std::size_t member_ = 0;  // of the request in hand
  std::string token_;
};

}  // namespace cairn::server
