#pragma once

#include "plugins/host/catalog.hpp"
#include "protocol/reply.hpp"
#include "protocol/words.hpp"
#include "txn/keyspace.hpp"

namespace cairn::plugins {

// Runs a command of a plugin's type on the key args[0]. To all else it is like a built-in command's
// function: it fails through `keys`, or throws CommandError, and may do so after a change.
void run_type_command(const Registration& command, txn::Keyspace& keys, protocol::Words args,
                      protocol::Reply& reply);

}  // namespace cairn::plugins
