// The TypeInfo of sets, and their forms in the RDB format.

#include "storage/persist/rdb_collection.hpp"
#include "storage/types/set.hpp"

namespace cairn::storage {
namespace {

struct SetBuilder : rdb::CollectionBuilder<Set> {
  void add_item(auto& elements) { expect_new(editor.insert(elements.next())); }
};

void save_set(rdb::Output& out, const Record& record) {
  const auto set = record.as<Set>();
  out.length(set->size());
  set->for_each([&](std::string_view member) { out.string(member); });
}

std::unique_ptr<rdb::FrozenValue> freeze_set(const Value& value) {
  return rdb::freeze_table(static_cast<const Set&>(value).table(),
                           [](rdb::Output& out, Pair field) { out.string(field.name); });
}

std::string_view newer_set_encoding(const Record& record, rdb::Dialect /*server*/) {
  const std::string_view name = record.encoding();
  return name != "intset" && record.as<Set>()->table() == nullptr ? "listpack" : name;
}

constexpr rdb::TypeId kPlainSet(2);
constexpr RdbForm kSetForms[] = {
    {kPlainSet, rdb::load_plain<SetBuilder>},
    {rdb::TypeId(11), rdb::load_packed<SetBuilder, rdb::Packing::intset>},
    {rdb::TypeId(20), rdb::load_packed<SetBuilder, rdb::Packing::listpack>},
};

}  // namespace

constinit const TypeInfo kSetType{
    .name = "set",
    .acl_category = "set",
    .rdb_id = kPlainSet,
    .rdb_forms = kSetForms,
    .save = save_set,
    .freeze = freeze_set,
    .newer_encoding = newer_set_encoding,
};

}  // namespace cairn::storage
