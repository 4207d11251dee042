// The TypeInfo of strings, and their form in the RDB format.

#include "storage/type_info.hpp"
#include "storage/types/string.hpp"

namespace cairn::storage {
namespace {

// Record::make decides whether the text is stored in place or in a String.
Record::Ptr load_string(const Loading& loading) {
  std::string scratch;
  return Record::make(loading.key, loading.in.string(scratch), loading.deadline);
}

void save_string(rdb::Output& out, const Record& record) {
  out.string(record.text());
}

// A frozen string is not compressed, since the format puts the compressed size before the bytes.
class FrozenString final : public rdb::FrozenValue {
 public:
  explicit FrozenString(const String& string) : past_(string) {}

  void write(rdb::Output& out, Pause pause) override {
    out.length(past_.size());
    past_.for_each_page([&](std::string_view page) { out.bytes += page; }, pause);
  }

 private:
  String::Past past_;
};

std::unique_ptr<rdb::FrozenValue> freeze_string(const Value& value) {
  return std::make_unique<FrozenString>(static_cast<const String&>(value));
}

// The newer servers call a string embedded if it fits in one small allocation with its key.
std::string_view newer_string_encoding(const Record& record, rdb::Dialect server) {
  constexpr std::size_t kRoomInRedis = 41;
  constexpr std::size_t kRoomInValkey = 113;
  constexpr std::size_t kLongKey = 32;  // Valkey needs two more bytes for its length
  const std::string_view name = record.encoding();
  if (name == "int" || record.value() != nullptr) return name;
  const std::size_t bytes = record.key().size() + record.text().size();
  if (server == rdb::Dialect::redis) return bytes <= kRoomInRedis ? "embstr" : "raw";
  const std::size_t extra = (record.key().size() >= kLongKey ? 2 : 0) + (record.deadline() ? 8 : 0);
  return bytes + extra <= kRoomInValkey ? "embstr" : "raw";
}

constexpr rdb::TypeId kPlainString(0);
constexpr RdbForm kStringForms[] = {{kPlainString, load_string}};

}  // namespace

constinit const TypeInfo kStringType{
    .name = "string",
    .acl_category = "string",
    .rdb_id = kPlainString,
    .rdb_forms = kStringForms,
    .save = save_string,
    .freeze = freeze_string,
    .newer_encoding = newer_string_encoding,
};

}  // namespace cairn::storage
