#pragma once

#include "server/table/command.hpp"

namespace cairn::server {

// The commands of plugins' types run as built-in ones do, and share these two rows, which are in no
// table. The function finds the plugin's command by the request's first word.
const Command& type_read_row();
const Command& type_write_row();

}  // namespace cairn::server
