#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include <absl/functional/function_ref.h>

#include "protocol/words.hpp"
#include "storage/persist/directory.hpp"

// Reads Redis's append-only files, and never changes them. Any thread may call these.
namespace cairn::storage::aof {

// In the order to read them: those that Redis 7's manifest lists, or an older Redis's one file.
// Throws std::runtime_error if the manifest is malformed, or absent from among other files.
std::vector<std::string> find_files(Directory& directory, const std::string& folder,
                                    const std::string& name);

// Visits the commands from `offset` on, without MULTI and EXEC, each with its offset. Returns where
// the last whole command or transaction ends. Throws FormatError.
std::uint64_t read_commands(std::string_view bytes, std::uint64_t offset,
                            absl::FunctionRef<void(protocol::Words, std::uint64_t)> visit);

}  // namespace cairn::storage::aof
