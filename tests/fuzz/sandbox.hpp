#pragma once

#include <string_view>

#include "in_process/in_process.hpp"

namespace cairn::fuzz {

// A server that can be sent anything. Its one user cannot administer it, make it connect anywhere,
// or run Lua but for a few functions that expose Cairn's own libraries.
class Sandbox {
 public:
  static Sandbox& instance();

  void send(std::string_view requests);
  // Requires that all the data can be stored and read back. Then starts afresh.
  void check_and_clear();

  test::InProcessClient& client() { return client_; }

 private:
  Sandbox();

  test::InProcessServer server_;
  test::InProcessClient client_{server_};
};

}  // namespace cairn::fuzz
