#include "storage/persist/rdb_value.hpp"

#include <fmt/core.h>

#include "protocol/words.hpp"
#include "storage/persist/crc64.hpp"
#include "storage/persist/rdb_plugin_value.hpp"

namespace cairn::storage::rdb {
namespace {

constexpr std::size_t kVersionBytes = 2;
constexpr std::size_t kChecksumBytes = 8;

[[noreturn]] void refuse_unknown_form(TypeId id, Input in, const TypeRegistry& types) {
  constexpr TypeId kArray(28);
  if (id == kArray) throw Unsupported("Redis's type 'array' is not supported", in.offset());
  if (!id.is_module()) throw in.error(fmt::format("{} is no known type of value", id.type_byte()));
  const Type owner = types.owner_of(id);
  if (const auto mark = owner == nullptr ? read_plugin_mark(in) : std::nullopt) {
    throw Unsupported(fmt::format("its type {} needs the plugin {}, which is not loaded",
                                  protocol::quote(mark->type.substr(0, 128)),
                                  protocol::quote(mark->plugin.substr(0, 128))),
                      in.offset());
  }
  if (owner == nullptr) throw unknown_module(id, in);
  throw Unsupported(
      fmt::format("version {} of the type '{}' is not supported", id.module_version(), owner->name),
      in.offset());
}

}  // namespace

Form form_of(const Record& record, Dialect dialect) {
  const Value* value = record.value();
  const TypeInfo& type = *record.type();
  if (value == nullptr || !value->may_be_extended() || !value->is_extended()) return {type.rdb_id};
  if (dialect == Dialect::redis) return type.extension->in_redis;
  if (type.extension->in_valkey) return *type.extension->in_valkey;
  throw Unsupported(
      fmt::format("{} is a {} with {}, which Valkey's format cannot hold, unlike Redis's",
                  shown_key(record.key()), type.name, type.extension->features),
      0);
}

std::string shown_key(std::string_view key) {
  constexpr std::size_t kMostShown = 128;
  return "key " + protocol::quote(key.substr(0, kMostShown));
}

void write_value(Output& out, const Record& record) {
  record.type()->save(out, record);
}

Record::Ptr read_value(Input& in, std::uint8_t type_byte, std::string_view key, Deadline deadline,
                       const EncodingLimits& limits, Dialect dialect, const TypeRegistry& types) {
  const TypeId id = TypeId::read(type_byte, in);
  const RdbForm* form = types.find_form(id);
  if (form == nullptr) refuse_unknown_form(id, in, types);
  Record::Ptr record = form->load(
      {in, limits, key, deadline, dialect, id, id.is_module() ? types.owner_of(id) : nullptr});
  if (const Value* value = record->value(); value != nullptr && value->vacant()) return nullptr;
  return record;
}

Unsupported unknown_module(TypeId id, const Input& in) {
  return {fmt::format("data of the Redis module type '{}' is not supported", id.module_name()),
          in.offset()};
}

std::string seal_payload(std::string contents, int version) {
  append_little_endian(contents, version, kVersionBytes);
  append_little_endian(contents, crc64(contents), kChecksumBytes);
  return contents;
}

std::string dump(const Record& record, Compression compression, Dialect dialect) {
  Output out(compression, dialect);
  const auto [id, version] = form_of(record, dialect);
  out.byte(id.type_byte());
  id.write_module_id(out);
  write_value(out, record);
  return seal_payload(std::move(out.bytes), version);
}

std::optional<Payload> open_payload(std::string_view payload) {
  if (payload.size() < kVersionBytes + kChecksumBytes) return std::nullopt;
  ByteReader in(payload);
  const std::string_view contents = in.take(payload.size() - kVersionBytes - kChecksumBytes);
  const auto version = static_cast<int>(in.little_endian(kVersionBytes));
  const std::uint64_t expected = crc64(payload.substr(0, in.offset()));
  if (!is_known_version(version) || in.little_endian(kChecksumBytes) != expected) {
    return std::nullopt;
  }
  return Payload{contents, version};
}

std::optional<TypeId> module_type_of_payload(std::string_view bytes) try {
  if (!bytes.starts_with(static_cast<char>(TypeId::kModuleByte))) return std::nullopt;
  const auto payload = open_payload(bytes);
  if (!payload) return std::nullopt;
  Input in(payload->contents);
  return TypeId::read(in.byte(), in);
} catch (const FormatError&) {
  return std::nullopt;
}

}  // namespace cairn::storage::rdb
