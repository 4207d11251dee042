// The TypeInfo of sorted sets, and their forms in the RDB format.

#include <bit>
#include <cmath>

#include "protocol/numbers.hpp"
#include "storage/persist/rdb_collection.hpp"
#include "storage/types/sorted_set.hpp"

namespace cairn::storage {
namespace {

double parse_score(std::string_view text) {
  return protocol::parse_loose_double(text).value_or(NAN);
}

struct SortedSetBuilder : rdb::CollectionBuilder<SortedSet> {
  void add_item(rdb::Unpacker& elements) {
    const std::string_view member = elements.next();
    insert(member, parse_score(elements.next()));
  }

  void add_item(rdb::PlainElements& elements) {
    const std::string_view member = elements.next();
    insert(member, std::bit_cast<double>(loading.in.little_endian(8)));
  }

  void insert(std::string_view member, double score) {
    if (std::isnan(score)) throw loading.in.error("a score is not a number");
    const std::size_t size_before = collection->size();
    editor.set(member, score);
    expect_new(collection->size() > size_before);
  }
};

// In the oldest form, a score is a length byte and text. Three lengths stand for special scores.
double read_text_score(rdb::Input& in) {
  constexpr std::uint8_t kFirstSpecial = 253;
  constexpr double kSpecial[] = {NAN, HUGE_VAL, -HUGE_VAL};
  const std::uint8_t size = in.byte();
  return size >= kFirstSpecial ? kSpecial[size - kFirstSpecial] : parse_score(in.take(size));
}

Record::Ptr load_with_text_scores(const Loading& loading) {
  SortedSetBuilder builder{{loading}};
  rdb::PlainElements elements(loading.in);
  for (auto left = loading.in.length(); left > 0; --left) {
    const std::string_view member = elements.next();
    builder.insert(member, read_text_score(loading.in));
  }
  return builder.finish();
}

void write_item(rdb::Output& out, SortedSet::Item item) {
  out.string(item.member);
  out.eight_bytes(std::bit_cast<std::uint64_t>(item.score));
}

void save_sorted_set(rdb::Output& out, const Record& record) {
  const auto set = record.as<SortedSet>();
  out.length(set->size());
  set->for_each([&](SortedSet::Item item) { write_item(out, item); });
}

std::unique_ptr<rdb::FrozenValue> freeze_sorted_set(const Value& value) {
  return rdb::freeze_table(
      static_cast<const SortedSet&>(value).table(),
      [](rdb::Output& out, Pair field) { write_item(out, SortedSet::item_in(field)); });
}

constexpr rdb::TypeId kPlainSortedSet(5);
constexpr RdbForm kSortedSetForms[] = {
    {kPlainSortedSet, rdb::load_plain<SortedSetBuilder>},
    {rdb::TypeId(3), load_with_text_scores},
    {rdb::TypeId(12), rdb::load_packed<SortedSetBuilder, rdb::Packing::ziplist>},
    {rdb::TypeId(17), rdb::load_packed<SortedSetBuilder, rdb::Packing::listpack>},
};

}  // namespace

constinit const TypeInfo kSortedSetType{
    .name = "zset",
    .acl_category = "sortedset",
    .rdb_id = kPlainSortedSet,
    .rdb_forms = kSortedSetForms,
    .save = save_sorted_set,
    .freeze = freeze_sorted_set,
};

}  // namespace cairn::storage
