#pragma once

#include <string_view>

namespace cairn::storage {

// Whether `text` matches a pattern as KEYS takes it: * ? [abc] [^a-z] and \ to escape.
// It needs no memory, and at worst time in the product of the two lengths.
bool glob_matches(std::string_view pattern, std::string_view text);

}  // namespace cairn::storage
