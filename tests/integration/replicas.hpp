#pragma once

#include <string>

#include "data_dir.hpp"
#include "workload/contents.hpp"

namespace cairn::test {

// So that a Redis does not wait for more replicas before it sends its snapshot.
inline ServerOptions node(const std::string& program, const Command& flags = {}) {
  return {.program = program, .flags = command("--repl-diskless-sync-delay", 0, flags)};
}

inline void follow(Client& replica, int port) {
  REQUIRE(replica("REPLICAOF", "127.0.0.1", port) == "OK");
  await_info(replica, "master_link_status", "up");
}

inline void await_level(Client& primary, Client& replica) {
  REQUIRE(eventually([&] {
    return info_field(replica, "master_link_status") == "up" &&
           info_field(replica, "master_replid") == info_field(primary, "master_replid") &&
           info_field(replica, "master_repl_offset") == info_field(primary, "master_repl_offset");
  }));
}

inline void check_converges(Client& primary, Client& replica) {
  await_level(primary, replica);
  CHECK_THAT(difference(contents(primary), contents(replica), Times::approximate), Equals(""));
}

}  // namespace cairn::test
