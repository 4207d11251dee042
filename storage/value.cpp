#include "storage/value.hpp"

#include <array>

namespace cairn::storage {

std::string_view name_of(Type type) {
  constexpr std::array<std::string_view, 6> kNames{"string", "list", "set",
                                                   "zset",   "hash", "stream"};
  return kNames[static_cast<std::size_t>(type)];
}

}  // namespace cairn::storage
