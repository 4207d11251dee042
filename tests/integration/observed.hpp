#pragma once

#include <string>

#include "data_dir.hpp"
#include "peers.hpp"

namespace cairn::test {

// A fixture that runs its test twice, on Cairn and on a peer, so that what the test expects is
// known to be what the peer does. `client` is the one that is watched, and `admin` watches.
template <Dialect Peer>
struct Observed {
  std::string info(std::string_view field) { return info_field(admin, field); }

  // One field of the watched client's line in CLIENT LIST.
  std::string listed(const std::string& field) {
    const std::string line = ' ' + admin("CLIENT", "LIST", "ID", id).string();
    const std::size_t name = line.find(' ' + field + '=');
    REQUIRE(name != std::string::npos);
    const std::size_t start = name + field.size() + 2;
    return line.substr(start, line.find_first_of(" \n", start) - start);
  }

  const bool is_peer = GENERATE(false, true) && has_peer(Peer);
  ServerProcess server{ServerOptions{.program = is_peer ? peer_program(Peer) : server_program()}};
  Client client = server.client();
  Client admin = server.client();
  std::int64_t id = client("CLIENT", "ID").integer();
};

using AsRedis = Observed<Dialect::redis_8>;
using AsValkey = Observed<Dialect::valkey_9>;

}  // namespace cairn::test
