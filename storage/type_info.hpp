#pragma once

#include <memory>
#include <optional>
#include <span>
#include <string_view>
#include <utility>

#include "storage/persist/rdb_bytes.hpp"
#include "storage/persist/rdb_frozen.hpp"
#include "storage/persist/rdb_type_id.hpp"
#include "storage/record.hpp"

namespace cairn::storage {

// What a type's load function is given. `in` is at the value's first byte, after any module id.
struct Loading {
  Record::Ptr make_record(std::unique_ptr<Value> value) const {
    return Record::make_smallest(key, std::move(value), deadline, limits);
  }

  rdb::Input& in;
  const EncodingLimits& limits;
  std::string_view key;
  Deadline deadline;
  rdb::Dialect dialect;  // of the file or the payload
  // For a function that loads several types or forms: the one that it is called for.
  rdb::TypeId id;
  Type type;  // null unless `id` is a module's
};

// One layout that a type has, or once had, in RDB files and DUMP payloads.
struct RdbForm {
  rdb::TypeId id;
  // The input is untrusted. Throws FormatError or Unsupported.
  Record::Ptr (*load)(const Loading& loading);
};

// What a type adds if its values can be extended: see Value::is_extended.
struct Extension {
  // What such a value has, for errors.
  std::string_view features;
  // The forms in which save and freeze write an extended value, by the Output's dialect.
  rdb::Form in_redis;
  std::optional<rdb::Form> in_valkey;
  // For a type whose parts expire: the command that removes parts by name, which is the effect of
  // their expiry, and the keyspace event for it. Both are empty if nobody is to hear of it.
  std::string_view removal_command;
  std::string_view expiry_event;
};

// All that the rest of Cairn knows about a type of value, besides the virtual methods of Value.
// Each type has one constant TypeInfo, whose address is the type's identity. To add a type:
//
//   1. Derive a class from Value, whose type() gives that address. See types/set.hpp.
//   2. Define the TypeInfo, with every member that has no default. See types/set_type.cpp.
//   3. Register the type in types/builtin_types.cpp, so that its values can be loaded.
//
// Saving and loading deal in records, since a small value is stored in its record with no Value.
// The functions run on any thread; save and freeze under the key's lock, which may be shared.
struct TypeInfo {
  // As TYPE gives it.
  std::string_view name;
  // The ACL category of the type's commands, without the @.
  std::string_view acl_category;

  // The form that save and freeze write, unless the value is extended.
  rdb::TypeId rdb_id;
  // Every form that can be loaded, which must include that of rdb_id.
  std::span<const RdbForm> rdb_forms;
  void (*save)(rdb::Output& out, const Record& record);
  // Lets a snapshot save a large value in pieces while writers go on. Gives null to have the value
  // saved whole, which suits a value packed in one block: each edit to that is as slow as saving.
  std::unique_ptr<rdb::FrozenValue> (*freeze)(const Value& value);

  const Extension* extension = nullptr;
  // What OBJECT ENCODING gives in Redis 8 or in Valkey 9. Null if that is always what 7.0 gives.
  std::string_view (*newer_encoding)(const Record& record, rdb::Dialect server) = nullptr;
};

}  // namespace cairn::storage
