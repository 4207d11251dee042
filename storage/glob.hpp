#pragma once

#include <string_view>

namespace cairn::storage {

// Whether `text` matches a pattern as KEYS takes it: * ? [abc] [^a-z] and \ to escape.
// It needs no memory. At worst it tries what follows a star at each byte of the text.
bool glob_matches(std::string_view pattern, std::string_view text);

// For a client's pattern. Throws CommandError if over 1024 bytes follow a star before the next
// one, which keeps the time of a match in proportion to the text.
void check_glob(std::string_view pattern);

}  // namespace cairn::storage
