#pragma once

#include <functional>
#include <span>

#include "server/config/settings.hpp"
#include "txn/published.hpp"

namespace cairn::server {

class CommandTable;

// Brings the server in line with settings that are about to be published, given the names of the
// directives that were set. It may block, or throw ConfigError before it changes anything.
using ApplySettings = std::function<void(const Settings&, std::span<const std::string_view>)>;

// CONFIG, which reads and changes `settings`. They must outlive the table.
void add_config_commands(CommandTable& table, txn::Published<Settings>& settings,
                         const ApplySettings& apply);

}  // namespace cairn::server
