#pragma once

#include <string_view>

// Names that Redis 8 or Valkey 9 has and Cairn lacks. An ACL rule or a `rename-command` that was
// written for those servers may use them, and has nothing to act on. Any other unknown name is
// likely a typing mistake, which must not leave a command open. Both ignore letter case, and any
// thread may call them.
namespace cairn::server {

// Takes a full name, such as "vadd" or "cluster|slot-stats".
bool is_absent_command(std::string_view name);
// Takes a name without its @.
bool is_absent_category(std::string_view name);

}  // namespace cairn::server
