#pragma once

#include <cstdint>
#include <string_view>

namespace cairn::storage {

// The checksum of RDB files and DUMP payloads: CRC-64 with Jones's polynomial, reflected. Pass the
// result for what came before as `crc`.
std::uint64_t crc64(std::string_view bytes, std::uint64_t crc = 0);

}  // namespace cairn::storage
