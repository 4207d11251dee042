// The TypeInfo of lists, and their forms in the RDB format.

#include "storage/persist/rdb_collection.hpp"
#include "storage/types/list.hpp"

namespace cairn::storage {
namespace {

using rdb::Packing;

struct ListBuilder : rdb::CollectionBuilder<List> {
  void add_item(auto& elements) { editor.insert(editor.size(), elements.next()); }
};

// Redis's quicklist is a count of nodes, each of them packed. With listpacks, each node starts with
// its kind, since a very long element is a node by itself and is not packed.
template <Packing packing>
Record::Ptr load_quicklist(const Loading& loading) {
  constexpr std::uint64_t kOneElement = 1;
  constexpr std::uint64_t kPacked = 2;
  rdb::Input& in = loading.in;
  ListBuilder builder{{loading}};
  rdb::PlainElements elements(in);
  for (auto left = in.length(); left > 0; --left) {
    const std::uint64_t kind = packing == Packing::listpack ? in.length() : kPacked;
    if (kind != kOneElement && kind != kPacked) throw in.error("a list's node is of no known kind");
    kind == kPacked ? rdb::add_packed_items(builder, packing) : builder.add_item(elements);
  }
  return builder.finish();
}

void save_list(rdb::Output& out, const Record& record) {
  const auto list = record.as<List>();
  out.length(list->size());
  list->walk(0, Direction::forward, [&](std::string_view element) {
    out.string(element);
    return true;
  });
}

class FrozenList final : public rdb::FrozenValue {
 public:
  explicit FrozenList(const List& list) : past_(list) {}

  void write(rdb::Output& out, Pause pause) override {
    out.length(past_.size());
    past_.for_each([&](std::string_view element) { out.string(element); }, pause);
  }

 private:
  List::Past past_;
};

std::unique_ptr<rdb::FrozenValue> freeze_list(const Value& value) {
  return std::make_unique<FrozenList>(static_cast<const List&>(value));
}

std::string_view newer_list_encoding(const Record& record, rdb::Dialect /*server*/) {
  return record.as<List>()->allocations() == 1 ? "listpack" : record.encoding();
}

constexpr rdb::TypeId kPlainList(1);
constexpr RdbForm kListForms[] = {
    {kPlainList, rdb::load_plain<ListBuilder>},
    {rdb::TypeId(10), rdb::load_packed<ListBuilder, Packing::ziplist>},
    {rdb::TypeId(14), load_quicklist<Packing::ziplist>},
    {rdb::TypeId(18), load_quicklist<Packing::listpack>},
};

}  // namespace

constinit const TypeInfo kListType{
    .name = "list",
    .acl_category = "list",
    .rdb_id = kPlainList,
    .rdb_forms = kListForms,
    .save = save_list,
    .freeze = freeze_list,
    .newer_encoding = newer_list_encoding,
};

}  // namespace cairn::storage
