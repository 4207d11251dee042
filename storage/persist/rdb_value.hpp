#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "storage/persist/rdb_bytes.hpp"
#include "storage/record.hpp"

// Values in the RDB format: read in every encoding that Redis has had, and written in the plainest.
// Reading throws FormatError or Unsupported. Any thread may call these.
namespace cairn::storage::rdb {

std::uint8_t type_of(const Record& record);
void write_value(Output& out, const Record& record);

// Null for a collection without elements, which old files may hold.
Record::Ptr read_value(Input& in, std::uint8_t type, std::string_view key, Deadline deadline,
                       const EncodingLimits& limits);

// The error for a module's value or other data, whose id is next in the input.
Unsupported module_data(Input& in);

// A payload of DUMP is some contents, the format's version and a checksum.
std::string seal_payload(std::string contents);
std::string dump(const Record& record, Compression compression);

struct Payload {
  std::string_view contents;
  int version = 0;
};
// Nothing if the version or the checksum is wrong.
std::optional<Payload> open_payload(std::string_view payload);

}  // namespace cairn::storage::rdb
