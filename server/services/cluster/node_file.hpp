#pragma once

#include <string>

#include "server/services/cluster/topology.hpp"
#include "storage/persist/directory.hpp"

// What a server of a cluster keeps in `dir`. These throw std::runtime_error, naming the file.
namespace cairn::server {

// The server's id, which is made and saved on first use.
std::string load_node_id(storage::Directory& directory);

// The last good record. It tells a server its role before etcd answers, shows when etcd has lost
// changes, and can be put back there. Empty if there is none.
Topology load_topology(storage::Directory& directory);
void save_topology(storage::Directory& directory, const Topology& topology);

}  // namespace cairn::server
