#include "server/commands/data/encoding_names.hpp"

#include "storage/types/list.hpp"
#include "storage/types/set.hpp"

namespace cairn::server {
namespace {

// The newer servers call a string embedded if it fits in one small allocation with its key.
bool counts_as_embedded(const storage::Record& record, Spelling spelling) {
  constexpr std::size_t kRoomInRedis = 41;
  constexpr std::size_t kRoomInValkey = 113;
  constexpr std::size_t kLongKey = 32;  // Valkey needs two more bytes for its length
  const std::size_t bytes = record.key().size() + record.text().size();
  if (spelling == Spelling::redis_8) return bytes <= kRoomInRedis;
  const std::size_t extra = (record.key().size() >= kLongKey ? 2 : 0) + (record.deadline() ? 8 : 0);
  return bytes + extra <= kRoomInValkey;
}

}  // namespace

std::string_view encoding_name(const storage::Record& record, Spelling spelling) {
  const std::string_view name = record.encoding();
  if (spelling == Spelling::redis_7 || name == "int" || name == "intset") return name;
  const storage::Value* value = record.value();
  if (value == nullptr) return counts_as_embedded(record, spelling) ? "embstr" : "raw";
  if (const auto* list = dynamic_cast<const storage::List*>(value))
    return list->allocations() == 1 ? "listpack" : name;
  if (const auto* set = dynamic_cast<const storage::Set*>(value))
    return set->table() == nullptr ? "listpack" : name;
  return spelling == Spelling::valkey_9 && name == "listpackex" ? "hashtable" : name;
}

}  // namespace cairn::server
