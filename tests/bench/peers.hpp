#pragma once

#include <filesystem>
#include <string>
#include <string_view>
#include <vector>

#include <fmt/core.h>

#include "support/files.hpp"

namespace cairn::bench {

struct Peer {
  std::string_view name;
  std::string program;
};

// Says which are missing.
inline std::vector<Peer> installed_peers() {
  std::vector<Peer> peers{
      {"Redis 7.0", test::kRedisServer},
      {"Redis 8.8", test::source_path("build/peers/redis/bin/redis-server")},
      {"Valkey 9.1", test::source_path("build/peers/valkey/bin/valkey-server")}};
  std::erase_if(peers, [](const Peer& peer) {
    if (std::filesystem::exists(peer.program)) return false;
    fmt::print("{} is skipped: ./dev bench installs it with micromamba.\n", peer.name);
    return true;
  });
  return peers;
}

// Those that the targets are set against: the two newer ones, or without them Redis 7.0.
inline const std::vector<Peer>& rivals() {
  static const std::vector<Peer> chosen = [] {
    std::vector<Peer> peers = installed_peers();
    if (peers.size() > 1) peers.erase(peers.begin());
    return peers;
  }();
  return chosen;
}

}  // namespace cairn::bench
