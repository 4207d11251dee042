#pragma once

#include <functional>

#include "server/config/settings.hpp"
#include "txn/published.hpp"

namespace cairn::server {

class CommandTable;

// Brings the server in line with settings that are about to be published. It may block.
using ApplySettings = std::function<void(const Settings&)>;

// CONFIG, which reads and changes `settings`. They must outlive the table.
void add_config_commands(CommandTable& table, txn::Published<Settings>& settings,
                         const ApplySettings& apply);

}  // namespace cairn::server
