#pragma once

#include <cstddef>
#include <vector>

#include "protocol/words.hpp"

namespace cairn::server {

// The requests that a client has sent since MULTI.
struct Multi {
  std::vector<protocol::OwnedWords> requests;
  std::size_t bytes = 0;
  bool spoiled = false;  // one was refused, so EXEC will run none
};

}  // namespace cairn::server
