#pragma once

#include <string_view>

#include "server/config/settings.hpp"
#include "storage/record.hpp"

namespace cairn::server {

// What OBJECT ENCODING calls a value's form: the name that the server of this spelling has for the
// nearest form of its own.
std::string_view encoding_name(const storage::Record& record, Spelling spelling);

}  // namespace cairn::server
