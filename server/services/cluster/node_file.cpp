#include "server/services/cluster/node_file.hpp"

#include <stdexcept>

#include <fmt/core.h>

#include "storage/random.hpp"

namespace cairn::server {
namespace {

constexpr const char* kNodeIdFile = "cairn-node";
constexpr const char* kTopologyFile = "cairn-topology";

void write_whole_file(storage::Directory& directory, const char* name, std::string_view text) {
  storage::NewFile file(directory, name);
  file.append(text);
  file.commit();
}

}  // namespace

std::string load_node_id(storage::Directory& directory) {
  if (!directory.has(kNodeIdFile))
    write_whole_file(directory, kNodeIdFile, storage::random_hex(Topology::kIdSize) + '\n');
  const std::string text(*directory.read(kNodeIdFile));
  std::string id = text.substr(0, text.find_first_not_of("0123456789abcdef"));
  if (id.size() != Topology::kIdSize || text.size() > id.size() + 1) {
    throw std::runtime_error(
        fmt::format("{}: it is not 40 hexadecimal digits", directory.path(kNodeIdFile)));
  }
  return id;
}

Topology load_topology(storage::Directory& directory) {
  if (!directory.has(kTopologyFile)) return {};
  const storage::Directory::Contents text = directory.read(kTopologyFile);
  try {
    return Topology::from_text(*text);
  } catch (const std::runtime_error& error) {
    throw std::runtime_error(fmt::format("{}: {}", directory.path(kTopologyFile), error.what()));
  }
}

void save_topology(storage::Directory& directory, const Topology& topology) {
  write_whole_file(directory, kTopologyFile, topology.text());
}

}  // namespace cairn::server
