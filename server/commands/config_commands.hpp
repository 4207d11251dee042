#pragma once

#include "server/config/settings.hpp"
#include "txn/published.hpp"

namespace cairn::server {

class CommandTable;

// CONFIG, which reads and changes `settings`. They must outlive the table.
void add_config_commands(CommandTable& table, txn::Published<Settings>& settings);

}  // namespace cairn::server
