#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "storage/persist/rdb_bytes.hpp"
#include "storage/persist/rdb_type_id.hpp"
#include "storage/record.hpp"
#include "storage/types/builtin_types.hpp"

// Single values in the RDB format, and the payloads of DUMP. The layout of each value is left to
// its TypeInfo. Reading throws FormatError or Unsupported. Any thread may call these.
namespace cairn::storage::rdb {

// The oldest form that can hold the record's value. Throws Unsupported if the dialect has none.
Form form_of(const Record& record, Dialect dialect);
// How an error names a key.
std::string shown_key(std::string_view key);

// Writes what follows the value's type byte and any module id.
void write_value(Output& out, const Record& record);

// Reads a value that has `type_byte`, and refuses a type that is not among `types`. Gives null for
// a collection without elements, which old files may hold.
Record::Ptr read_value(Input& in, std::uint8_t type_byte, std::string_view key, Deadline deadline,
                       const EncodingLimits& limits, Dialect dialect,
                       const TypeRegistry& types = builtin_types());

// The error for a value, or other data, of a Redis module that no registered type stands in for.
Unsupported unknown_module(TypeId id, const Input& in);

// A payload of DUMP is some contents, the format's version and a checksum.
std::string seal_payload(std::string contents, int version = kOldestVersionWritten);
std::string dump(const Record& record, Compression compression, Dialect dialect = Dialect::redis);

struct Payload {
  std::string_view contents;
  int version = 0;
};
// Nothing if the version or the checksum is wrong.
std::optional<Payload> open_payload(std::string_view payload);
// The type of the value, if `bytes` are a payload and that is a module's or a plugin's type.
std::optional<TypeId> module_type_of_payload(std::string_view bytes);

}  // namespace cairn::storage::rdb
