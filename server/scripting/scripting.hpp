#pragma once

#include "server/scripting/libraries.hpp"
#include "server/scripting/long_scripts.hpp"
#include "server/scripting/script_cache.hpp"
#include "txn/published.hpp"

namespace cairn::server {

// What all threads' scripts share. Any thread may use it.
struct Scripting {
  explicit Scripting(Gate& gate) : long_scripts(gate) {}

  ScriptCache cache;
  // They are part of the data, and change only under every shard's lock.
  txn::Published<Libraries> libraries;
  LongScripts long_scripts;
  std::atomic<std::size_t> lua_bytes = 0;  // of all interpreters, about
};

}  // namespace cairn::server
