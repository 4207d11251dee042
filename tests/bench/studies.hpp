#pragma once

#include <string_view>

#include "bench/options.hpp"

// The measurements that are not the rate of a workload. Servers run on `core`.
namespace cairn::bench {

// Cairn against itself: the same work with little data and with much.
void measure_scaling(const Options& options, int core);
// The same for writes to large values in a TXN, a scope or a handle.
void measure_large_values(const Options& options, int core);
// Transactions by handle, against WATCH, MULTI and EXEC on each peer.
void measure_handles(const Options& options, int core);
// Loading, saving, and waiting for the disk.
void measure_durability(const Options& options, int core);
// Eviction policies, on one trace at one maxmemory.
void measure_hit_rate(const Options& options, int core);
// Several threads against one.
void measure_threads(const Options& options, int core);
// Memory and the longest waits, with ten times the keys.
void measure_pauses(const Options& options, int core);
// Saving, slow readers, idle connections and deletions, beside each peer.
void measure_strain(const Options& options, int core);
// Speed and memory of fields with deadlines, and the longest wait as a million expire.
void measure_field_expiry(const Options& options, int core);
// JSON's speed and memory, and the false positives of Bloom filters.
void measure_new_types(const Options& options, int core);
// Cluster mode against standalone, moving a slot, a failover, and the traffic to etcd.
void measure_cluster(const Options& options, int core);
// Each data command, where it works and where it fails.
void measure_sweep(const Options& options, int core);

struct Study {
  std::string_view name;
  void (*measure)(const Options& options, int core);
};

inline constexpr Study kStudies[] = {
    {"scaling", measure_scaling},
    {"durability", measure_durability},
    {"hit-rate", measure_hit_rate},
    {"threads", measure_threads},
    {"pauses", measure_pauses},
    {"large-values", measure_large_values},
    {"handles", measure_handles},
    {"strain", measure_strain},
    {"field-expiry", measure_field_expiry},
    {"json-bloom", measure_new_types},
    {"cluster", measure_cluster},
    {"sweep", measure_sweep},
};

}  // namespace cairn::bench
