#include "storage/type_registry.hpp"

#include <optional>
#include <string>
#include <utility>

#include <catch2/catch.hpp>

#include "storage/persist/rdb_value.hpp"
#include "storage/persist/snapshot.hpp"
#include "storage/types/hash.hpp"
#include "support/rdb.hpp"

namespace cairn::storage {
namespace {

using Catch::Contains;

extern const TypeInfo kNoteType;

// A type that Cairn does not have: a text with a priority.
struct Note final : Value {
  static constexpr Type kType = &kNoteType;

  Note(std::uint64_t its_priority, std::string its_text)
      : priority(its_priority), text(std::move(its_text)) {}

  Type type() const override { return kType; }
  std::string_view encoding() const override { return "note"; }
  std::unique_ptr<Value> clone() const override { return std::make_unique<Note>(*this); }
  bool vacant() const override { return false; }
  std::size_t allocations() const override { return 1; }
  std::size_t bytes() const override { return sizeof(Note) + text.size(); }
  std::uint64_t move_parts(Mover& mover, std::uint64_t /*cursor*/) override {
    mover.offer(text);
    return 0;
  }
  std::unique_ptr<Value> move_whole(Mover& mover) override { return mover.successor_of(*this); }

  std::uint64_t priority;
  std::string text;
  mutable bool was_frozen = false;
};

const Note& note_in(const Record& record) {
  REQUIRE(record.type() == Note::kType);
  return static_cast<const Note&>(*record.value());
}

void write_note(rdb::Output& out, const Note& note) {
  out.length(note.priority);
  out.string(note.text);
}

class FrozenNote final : public rdb::FrozenValue {
 public:
  explicit FrozenNote(const Note& note) : copy_(note) { note.was_frozen = true; }

  void write(rdb::Output& out, Pause pause) override {
    write_note(out, copy_);
    pause();
  }

 private:
  Note copy_;
};

// Version 1 had no priority.
template <int version>
Record::Ptr load_note(const Loading& loading) {
  const std::uint64_t priority = version >= 2 ? loading.in.length() : 0;
  return loading.make_record(std::make_unique<Note>(priority, loading.in.string()));
}

constexpr rdb::TypeId kNoteId("test-note", 2);
constexpr RdbForm kNoteForms[] = {{kNoteId, load_note<2>},
                                  {rdb::TypeId("test-note", 1), load_note<1>}};

constinit const TypeInfo kNoteType{
    .name = "note",
    .acl_category = "string",
    .rdb_id = kNoteId,
    .rdb_forms = kNoteForms,
    .save = [](rdb::Output& out,
               const Record& record) { write_note(out, static_cast<Note&>(*record.value())); },
    .freeze = [](const Value& value) -> std::unique_ptr<rdb::FrozenValue> {
      return std::make_unique<FrozenNote>(static_cast<const Note&>(value));
    },
};

TypeRegistry types_with_note() {
  TypeRegistry types = builtin_types();
  types.add(Note::kType);
  return types;
}

// The module id of "test-note", with 0 in the ten bits of the version.
constexpr std::uint64_t kNoteModuleId = 0xb5eb2dfa7a2d7800;

std::string note_payload(std::uint64_t version, const std::string& value) {
  constexpr int kModuleType = 7;
  return test::rdb::payload(kModuleType, test::rdb::length(kNoteModuleId + version) + value);
}

Record::Ptr restore(const std::string& payload, const TypeRegistry& types) {
  rdb::Input in(rdb::open_payload(payload).value().contents);
  return rdb::read_value(in, in.byte(), "memo", std::nullopt, kDefaultEncodingLimits,
                         rdb::Dialect::redis, types);
}

void store_record(Store& store, Record::Ptr record) {
  const Key key(record->key());
  store.partition(0, key.shard()).exchange(key, std::move(record));
}

std::string snapshot_of(Store& store) {
  std::optional<Snapshot> snapshot;
  {
    const AllShardsLock still(store);
    snapshot.emplace(store, rdb::Header(), Snapshot::Options());
  }
  std::string file;
  snapshot->write([&](std::string_view bytes) { file += bytes; });
  return file;
}

const Record& record_in(const rdb::Dataset& data, std::string_view name) {
  const Key key(name);
  const Record* record = data.partitions[key.shard()].records().find(key);
  REQUIRE(record != nullptr);
  return *record;
}

}  // namespace

TEST_CASE("a new type goes through a snapshot, for a reader that has registered it") {
  const bool is_large = GENERATE(false, true);
  const std::string text(is_large ? 2 << 20 : 10, 'x');
  const Instant deadline(std::chrono::hours(1'000'000));
  Store store(1);
  auto note = std::make_unique<Note>(5, text);
  const Note& original = *note;
  store_record(store, Record::make("memo", std::move(note), deadline));
  store_record(store, Record::make("greeting", "hello", std::nullopt));

  const std::string file = snapshot_of(store);
  CHECK(original.was_frozen == is_large);

  const TypeRegistry types = types_with_note();
  const rdb::Dataset data = rdb::read_file(file, {.databases = 1, .types = types});
  CHECK(data.keys == 2);
  CHECK(record_in(data, "greeting").text() == "hello");
  const Record& memo = record_in(data, "memo");
  CHECK(name_of(memo.type()) == "note");
  CHECK(memo.deadline() == deadline);
  CHECK(note_in(memo).priority == 5);
  CHECK((note_in(memo).text == text));

  CHECK_THROWS_MATCHES(
      rdb::read_file(file, {.databases = 1}), Unsupported,
      Catch::Message("key \"memo\": data of the Redis module type 'test-note' is not supported"));
}

TEST_CASE("a new type goes through a DUMP payload, for a reader that has registered it") {
  const Record::Ptr record = Record::make("memo", std::make_unique<Note>(5, "milk"), std::nullopt);
  const std::string payload = rdb::dump(*record, rdb::Compression::none);
  CHECK(payload == note_payload(2, test::rdb::length(5) + test::rdb::string("milk")));

  const Record::Ptr restored = restore(payload, types_with_note());
  CHECK(note_in(*restored).priority == 5);
  CHECK(note_in(*restored).text == "milk");

  CHECK_THROWS_MATCHES(
      restore(payload, builtin_types()), Unsupported,
      Catch::Message("data of the Redis module type 'test-note' is not supported"));
}

TEST_CASE("a type loads the versions that it lists, and any other is refused by name") {
  const TypeRegistry types = types_with_note();
  const Record::Ptr old = restore(note_payload(1, test::rdb::string("milk")), types);
  CHECK(note_in(*old).priority == 0);
  CHECK(note_in(*old).text == "milk");

  CHECK_THROWS_MATCHES(restore(note_payload(3, ""), types), Unsupported,
                       Catch::Message("version 3 of the type 'note' is not supported"));
}

TEST_CASE("a reader accepts only the types that it is given, built in or not") {
  const std::string hash = test::rdb::payload(4, test::rdb::strings({"field", "value"}, 2));
  CHECK(restore(hash, {Hash::kType})->type() == Hash::kType);
  CHECK_THROWS_WITH(restore(hash, {Note::kType}), "4 is no known type of value");
}

TEST_CASE("a type that lacks a part is refused at registration") {
  const auto refusal_after = [](auto spoil, const std::string& cause) {
    TypeInfo type = kNoteType;
    spoil(type);
    CHECK_THROWS_WITH(TypeRegistry{&type}, Contains(cause));
  };
  refusal_after([](TypeInfo& type) { type.name = {}; }, "no name");
  refusal_after([](TypeInfo& type) { type.acl_category = {}; }, "'note': it has no ACL category");
  refusal_after([](TypeInfo& type) { type.save = nullptr; }, "no save function");
  refusal_after([](TypeInfo& type) { type.freeze = nullptr; }, "no freeze function");
  refusal_after([](TypeInfo& type) { type.rdb_forms = type.rdb_forms.subspan(1); },
                "saves RDB module type 'test-note' version 2, but has no form to load that");
  const RdbForm unloadable[] = {{kNoteId, nullptr}};
  refusal_after([&](TypeInfo& type) { type.rdb_forms = unloadable; }, "no load function");
  const RdbForm repeated[] = {{kNoteId, load_note<1>}, {kNoteId, load_note<2>}};
  refusal_after([&](TypeInfo& type) { type.rdb_forms = repeated; }, "two forms");
}

TEST_CASE("a type whose name or RDB id is taken is refused at registration") {
  const auto add = [types = types_with_note()](std::string_view name, rdb::TypeId id) {
    const RdbForm forms[] = {{id, load_note<2>}};
    TypeInfo type = kNoteType;
    type.name = name;
    type.rdb_id = id;
    type.rdb_forms = forms;
    TypeRegistry(types).add(&type);
  };
  const rdb::TypeId unused("test-memo", 1);
  CHECK_NOTHROW(add("memo", unused));
  CHECK_NOTHROW(add("memo", rdb::TypeId(100)));
  CHECK_THROWS_WITH(add("ZSet", unused), "cannot register the type 'ZSet': the name is taken");
  CHECK_THROWS_WITH(add("none", unused), Contains("missing key"));
  CHECK_THROWS_WITH(add("memo", rdb::TypeId(13)), Contains("RDB type 13 belongs to 'hash'"));
  CHECK_THROWS_WITH(add("memo", rdb::TypeId("test-note", 9)), Contains("belongs to 'note'"));
}

TEST_CASE("an RDB id that the format cannot hold is refused") {
  for (const std::uint8_t reserved : {6, 7, 244, 255}) {
    CHECK_THROWS_WITH(rdb::TypeId(reserved), Contains("reserved"));
  }
  CHECK_THROWS_WITH(rdb::TypeId("note", 1), Contains("nine"));
  CHECK_THROWS_WITH(rdb::TypeId("test note", 1), Contains("nine"));
  CHECK_THROWS_WITH(rdb::TypeId("test-note", 1024), Contains("1023"));
  CHECK(rdb::TypeId("test-note", 1023).module_version() == 1023);
}

}  // namespace cairn::storage
