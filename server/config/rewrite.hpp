#pragma once

#include <string>
#include <vector>

#include "server/config/settings.hpp"

namespace cairn::server {

// Changes the configuration file so that it gives these settings, and these lines for `user`. A
// line that already says the right thing stays as it was written. Throws ConfigError.
void rewrite_config_file(const Settings& current, const std::vector<std::string>& user_lines);

}  // namespace cairn::server
