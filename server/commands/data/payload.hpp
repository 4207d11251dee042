#pragma once

#include <string>

#include "protocol/error.hpp"
#include "server/config/settings.hpp"
#include "storage/persist/rdb_value.hpp"

namespace cairn::server {

inline storage::rdb::Compression compression_of(const Settings& settings) {
  return settings.rdbcompression ? storage::rdb::Compression::lzf : storage::rdb::Compression::none;
}

// What DUMP gives, and MIGRATE sends. Throws CommandError if `rdb-dialect` has no form for the
// value.
inline std::string payload_of(const storage::Record& record, const Settings& settings) {
  try {
    return storage::rdb::dump(record, compression_of(settings), settings.rdb_dialect);
  } catch (const storage::Unsupported& error) {
    const bool is_dialects_fault = record.type()->extension != nullptr;
    throw protocol::CommandError(std::string("ERR ") + error.what() +
                                 (is_dialects_fault ? ": see rdb-dialect" : ""));
  }
}

}  // namespace cairn::server
