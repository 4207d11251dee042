// The TypeInfo of JSON documents, and their form in the RDB format, which is Redis's: the text.

#include <string>

#include "storage/json/parser.hpp"
#include "storage/json/writer.hpp"
#include "storage/persist/rdb_fields.hpp"
#include "storage/type_info.hpp"
#include "storage/types/json.hpp"

namespace cairn::storage {
namespace {

template <int version>
Record::Ptr load_json(const Loading& loading) {
  rdb::Input& in = loading.in;
  std::string scratch;
  json::OwnedItem root;
  try {
    root = json::parse(rdb::fields::read_string(in, scratch)).value;
  } catch (const protocol::CommandError& error) {
    throw Unsupported("its document is refused: " + std::string(error.message()), in.offset());
  }
  // Version 2 may go on with the names of a search index.
  if (version == 2 && rdb::fields::read_number(in) > 0) {
    for (int i = 0; i < 2; ++i) rdb::fields::read_string(in, scratch);
  }
  rdb::fields::read_tag(in, rdb::fields::Tag::end);
  return loading.make_record(std::make_unique<Json>(std::move(root)));
}

// Gives the text of `root` to `take`, in pieces.
template <class Take>
void for_each_part_of_text(json::Item root, const Take& take) {
  const auto drain = [&](std::string_view part) {
    take(part);
    return true;
  };
  json::Writer writer(drain);
  writer.write(root);
  take(writer.text());
}

void save_json(rdb::Output& out, const Record& record) {
  std::string text;
  for_each_part_of_text(record.as<Json>()->root(), [&](std::string_view part) { text += part; });
  rdb::fields::write_string(out, text);
  rdb::fields::write_tag(out, rdb::fields::Tag::end);
}

class FrozenJson final : public rdb::FrozenValue {
 public:
  explicit FrozenJson(const Json& document) : past_(document) {}

  // In two passes, since the size comes before the text.
  void write(rdb::Output& out, Pause pause) override {
    std::size_t size = 0;
    for_each_part_of_text(past_.root(), [&](std::string_view part) {
      size += part.size();
      pause();
    });
    rdb::fields::write_tag(out, rdb::fields::Tag::string);
    out.length(size);
    for_each_part_of_text(past_.root(), [&](std::string_view part) {
      out.bytes += part;
      pause();
    });
    rdb::fields::write_tag(out, rdb::fields::Tag::end);
  }

 private:
  Json::Past past_;
};

std::unique_ptr<rdb::FrozenValue> freeze_json(const Value& value) {
  return std::make_unique<FrozenJson>(static_cast<const Json&>(value));
}

constexpr std::string_view kJsonName = "ReJSON-RL";
constexpr rdb::TypeId kJsonId(kJsonName, 3);
constexpr RdbForm kJsonForms[] = {{kJsonId, load_json<3>}, {{kJsonName, 2}, load_json<2>}};

}  // namespace

constinit const TypeInfo kJsonType{
    .name = kJsonName,
    .acl_category = "json",
    .rdb_id = kJsonId,
    .rdb_forms = kJsonForms,
    .save = save_json,
    .freeze = freeze_json,
};

}  // namespace cairn::storage
