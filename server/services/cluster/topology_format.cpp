// The text of the records in etcd: docs/file-formats.md describes it.

#include <algorithm>
#include <stdexcept>

#include <fmt/core.h>
#include <nlohmann/json.hpp>

#include "server/config/syntax.hpp"
#include "server/services/cluster/topology.hpp"

namespace cairn::server {
namespace {

using nlohmann::json;

void require_in_record(bool holds, std::string_view fault) {
  if (!holds) throw std::runtime_error(fmt::format("it is malformed: {}", fault));
}

std::string checked_id(const json& value) {
  auto id = value.get<std::string>();
  const bool is_hex = id.find_first_not_of("0123456789abcdef") == std::string::npos;
  require_in_record(id.size() == Topology::kIdSize && is_hex, "an id is not 40 hexadecimal digits");
  return id;
}

std::string optional_id(const json& object, const char* field) {
  return object.contains(field) ? checked_id(object[field]) : "";
}

std::uint64_t number_below(const json& value, std::uint64_t limit, std::string_view what) {
  require_in_record(value.is_number_unsigned() && value.get<std::uint64_t>() < limit,
                    fmt::format("{} is out of range", what));
  return value.get<std::uint64_t>();
}

Slot checked_slot(const json& value) {
  return number_below(value, storage::kSlotCount, "a slot");
}

NodeAddress read_address(const json& entry) {
  const auto host = [&](const char* field) {
    std::string name = entry.value(field, "");
    require_in_record(syntax::HostName::is_valid(name), "a host's name is not valid");
    return name;
  };
  const auto port = [&](const char* field) {
    return entry.contains(field) ? static_cast<int>(number_below(entry[field], 65'536, "a port"))
                                 : 0;
  };
  return {host("ip"), host("hostname"), port("port"), port("tls-port")};
}

std::map<Slot, std::string> read_moves(const json& entry, const char* field) {
  std::map<Slot, std::string> moves;
  for (const json& move : entry.value(field, json::array()))
    moves[checked_slot(move.at(0))] = checked_id(move.at(1));
  return moves;
}

Node read_node(const json& entry) {
  Node node{.id = checked_id(entry.at("id")),
            .cluster = checked_id(entry.at("cluster")),
            .shard = checked_id(entry.at("shard")),
            .address = read_address(entry),
            .epoch = number_below(entry.at("epoch"), INT64_MAX, "an epoch"),
            .primary = optional_id(entry, "primary"),
            .is_in_sync = entry.value("in-sync", false),
            .migrating = read_moves(entry, "migrating"),
            .importing = read_moves(entry, "importing"),
            .successor = optional_id(entry, "successor"),
            .is_forced_out = entry.value("forced-out", false)};
  for (const json& range : entry.value("slots", json::array())) {
    const Slot last = checked_slot(range.at(1));
    for (std::size_t slot = checked_slot(range.at(0)); slot <= last; ++slot) {
      require_in_record(!node.slots[slot], "a slot is listed twice");
      node.slots.set(slot);
    }
  }
  return node;
}

void check_consistency(const Topology& topology) {
  std::map<std::string_view, SlotSet> owned;
  for (const auto& [id, node] : topology.nodes) {
    const auto is_other_primary = [&topology, &self = node](const std::string& other) {
      const Node* found = topology.find(other);
      return found != nullptr && found != &self && found->is_primary() &&
             found->cluster == self.cluster;
    };
    require_in_record(node.is_primary() || (is_other_primary(node.primary) && node.slots.none()),
                      "a replica has slots, or its primary is none");
    for (const auto* moves : {&node.migrating, &node.importing}) {
      for (const auto& [slot, other] : *moves)
        require_in_record(is_other_primary(other), "a slot moves to or from what is no primary");
    }
    require_in_record((owned[node.cluster] & node.slots).none(), "a slot has two owners");
    owned[node.cluster] |= node.slots;
  }
}

json write_node(const Node& node) {
  json entry{
      {"id", node.id}, {"cluster", node.cluster}, {"shard", node.shard}, {"epoch", node.epoch}};
  const auto add = [&]<class T>(const char* field, const T& value) {
    if (value != T{}) entry[field] = value;
  };
  add("ip", node.address.ip);
  add("hostname", node.address.hostname);
  add("port", node.address.port);
  add("tls-port", node.address.tls_port);
  add("primary", node.primary);
  add("in-sync", node.is_in_sync);
  add("slots", ranges_of(node.slots));
  add("migrating", node.migrating);
  add("importing", node.importing);
  add("successor", node.successor);
  add("forced-out", node.is_forced_out);
  return entry;
}

// Copying a value recurses as deep as it is nested.
json parse_shallow(std::string_view text) {
  constexpr int kDeepest = 16;
  return json::parse(text, [](int depth, json::parse_event_t, json&) {
    require_in_record(depth <= kDeepest, "it is nested too deep");
    return true;
  });
}

}  // namespace

Topology Topology::from_text(std::string_view text) try {
  const json record = parse_shallow(text);
  if (const auto format = number_below(record.at("format"), INT32_MAX, "the format");
      format != kFormat) {
    throw std::runtime_error(
        fmt::format("it has format {}, and this version of Cairn reads only {}", format, kFormat));
  }
  Topology topology{.origin = checked_id(record.at("origin")),
                    .version = number_below(record.at("version"), INT64_MAX, "the version")};
  require_in_record(topology.version > 0, "its version is 0");
  require_in_record(record.at("nodes").size() <= kMaxNodes, "it has too many servers");
  for (const json& entry : record.at("nodes")) {
    const Node node = read_node(entry);
    require_in_record(topology.nodes.emplace(node.id, node).second, "a server is listed twice");
  }
  for (const json& id : record.value("forgotten", json::array()))
    topology.forgotten.push_back(checked_id(id));
  check_consistency(topology);
  return topology;
} catch (const json::exception& error) {
  throw std::runtime_error(fmt::format("it is malformed: {:.200}", error.what()));
}

std::string Topology::text() const {
  json entries = json::array();
  for (const auto& [id, node] : nodes) entries.push_back(write_node(node));
  return json{{"format", kFormat},
              {"origin", origin},
              {"version", version},
              {"nodes", std::move(entries)},
              {"forgotten", forgotten}}
      .dump();
}

Presence Presence::from_text(std::string_view text) try {
  const json record = parse_shallow(text);
  Presence presence{.is_fresh = record.value("fresh", false)};
  if (record.contains("bid")) {
    presence.bid_epoch = record["bid"].at("epoch").get<std::uint64_t>();
    presence.bid_offset = record["bid"].at("offset").get<std::int64_t>();
  }
  return presence;
} catch (const std::exception&) {
  return {};
}

std::string Presence::text() const {
  json record{{"fresh", is_fresh}};
  if (bid_epoch) record["bid"] = {{"epoch", *bid_epoch}, {"offset", bid_offset}};
  return record.dump();
}

}  // namespace cairn::server
