// The TypeInfo of hashes, and their forms in the RDB format.

#include "protocol/numbers.hpp"
#include "storage/encodings/frozen_fields.hpp"
#include "storage/persist/rdb_collection.hpp"
#include "storage/types/hash.hpp"

namespace cairn::storage {
namespace {

struct HashBuilder : rdb::CollectionBuilder<Hash> {
  void add_item(auto& elements) {
    const std::string_view field = elements.next();
    expect_new(editor.set(field, elements.next()));
  }
};

Deadline deadline_at(std::uint64_t milliseconds) {
  const auto latest = static_cast<std::uint64_t>(TimedValue::kLatest.time_since_epoch().count());
  return Instant(std::chrono::milliseconds(std::min(milliseconds, latest)));
}

// Redis's packed form: each field is followed by its value, and its deadline or 0.
struct TimedHashBuilder : rdb::CollectionBuilder<Hash> {
  void add_item(auto& elements) {
    const std::string field(elements.next());
    const std::string value(elements.next());
    const auto time = protocol::parse_integer(elements.next());
    if (!time || *time < 0) throw loading.in.error("a field's deadline is no time");
    expect_new(editor.set(field, value, *time != 0 ? deadline_at(*time) : std::nullopt));
  }
};

Record::Ptr load_packed_with_deadlines(const Loading& loading) {
  loading.in.little_endian(8);  // the soonest deadline
  return rdb::load_packed<TimedHashBuilder, rdb::Packing::listpack>(loading);
}

// Redis's plain form: the soonest deadline, and before each field how much later its own is, plus
// 1, or 0 for none.
Record::Ptr load_redis_deadlines(const Loading& loading) {
  HashBuilder builder{{loading}};
  rdb::PlainElements elements(loading.in);
  const std::uint64_t soonest = loading.in.little_endian(8);
  for (auto left = loading.in.length(); left > 0; --left) {
    const std::uint64_t later = loading.in.length();
    const Deadline deadline = later != 0 ? deadline_at(soonest + later - 1) : std::nullopt;
    const std::string_view field = elements.next();
    builder.expect_new(builder.editor.set(field, elements.next(), deadline));
  }
  return builder.finish();
}

Record::Ptr refuse_early_deadlines(const Loading& loading) {
  throw Unsupported("field expiries of a Redis 7.4 release candidate are not supported",
                    loading.in.offset());
}

// Valkey's form: after each value its deadline, or -1. Redis gave its type byte to another form.
Record::Ptr load_valkey_deadlines(const Loading& loading) {
  if (loading.dialect != rdb::Dialect::valkey) return refuse_early_deadlines(loading);
  HashBuilder builder{{loading}};
  rdb::PlainElements elements(loading.in);
  for (auto left = loading.in.length(); left > 0; --left) {
    const std::string_view field = elements.next();
    const std::string_view value = elements.next();
    const std::int64_t time = loading.in.signed_little_endian(8);
    builder.expect_new(
        builder.editor.set(field, value, time >= 0 ? deadline_at(time) : std::nullopt));
  }
  return builder.finish();
}

// Writes a hash in the plain form, or if a field has a deadline, in the output's dialect.
class HashWriter {
 public:
  explicit HashWriter(const Hash& hash)
      : soonest_(hash.may_be_extended() ? hash.next_deadline(Instant::min()) : std::nullopt) {}

  void start(rdb::Output& out, std::size_t fields) const {
    if (soonest_ && out.dialect() == rdb::Dialect::redis)
      out.eight_bytes(soonest_->time_since_epoch().count());
    out.length(fields);
  }

  void add(rdb::Output& out, Pair stored) const {
    const auto [text, deadline] = TimedValue::read(stored.value);
    const bool is_redis = out.dialect() == rdb::Dialect::redis;
    if (soonest_ && is_redis) out.length(deadline ? (*deadline - *soonest_).count() + 1 : 0);
    out.string(stored.name);
    out.string(text);
    if (soonest_ && !is_redis)
      out.eight_bytes(deadline ? deadline->time_since_epoch().count() : -1);
  }

 private:
  Deadline soonest_;
};

void save_hash(rdb::Output& out, const Record& record) {
  const auto hash = record.as<Hash>();
  const HashWriter writer(*hash);
  writer.start(out, hash->size());
  hash->for_each_stored([&](Pair stored) { writer.add(out, stored); });
}

class FrozenHash final : public rdb::FrozenValue {
 public:
  explicit FrozenHash(const Hash& hash) : writer_(hash), fields_(*hash.table()) {}

  void write(rdb::Output& out, Pause pause) override {
    writer_.start(out, fields_.size());
    fields_.for_each([&](Pair stored) { writer_.add(out, stored); }, pause);
  }

 private:
  HashWriter writer_;
  FrozenFields fields_;
};

std::unique_ptr<rdb::FrozenValue> freeze_hash(const Value& value) {
  const auto& hash = static_cast<const Hash&>(value);
  return hash.table() != nullptr ? std::make_unique<FrozenHash>(hash) : nullptr;
}

constexpr Extension kFieldExpiry{
    .features = "deadlines on fields",
    .in_redis = {rdb::TypeId(24), 12},
    .in_valkey = rdb::Form{rdb::TypeId(22), rdb::kValkeyVersion},
    .removal_command = "HDEL",
    .expiry_event = "hexpired",
};

// Valkey has no packed form with deadlines.
std::string_view newer_hash_encoding(const Record& record, rdb::Dialect server) {
  const std::string_view name = record.encoding();
  return server == rdb::Dialect::valkey && name == "listpackex" ? "hashtable" : name;
}

constexpr rdb::TypeId kPlainHash(4);
constexpr RdbForm kHashForms[] = {
    {kPlainHash, rdb::load_plain<HashBuilder>},
    {rdb::TypeId(9), rdb::load_packed<HashBuilder, rdb::Packing::zipmap>},
    {rdb::TypeId(13), rdb::load_packed<HashBuilder, rdb::Packing::ziplist>},
    {rdb::TypeId(16), rdb::load_packed<HashBuilder, rdb::Packing::listpack>},
    {rdb::TypeId(22), load_valkey_deadlines},
    {rdb::TypeId(23), refuse_early_deadlines},
    {rdb::TypeId(24), load_redis_deadlines},
    {rdb::TypeId(25), load_packed_with_deadlines},
};

}  // namespace

constinit const TypeInfo kHashType{
    .name = "hash",
    .acl_category = "hash",
    .rdb_id = kPlainHash,
    .rdb_forms = kHashForms,
    .save = save_hash,
    .freeze = freeze_hash,
    .extension = &kFieldExpiry,
    .newer_encoding = newer_hash_encoding,
};

}  // namespace cairn::storage
