#include "server/journal/unsynced_keys.hpp"

#include "server/journal/log_progress.hpp"
#include "server/table/command_table.hpp"

namespace cairn::server {

void UnsyncedKeys::check(const Command& row, protocol::Words request) {
  if (covered_ != log_.position()) update();
  bool may_reveal = all_keys_ || (row.has(kAllKeys | kFindsKeys) && !keys_.empty());
  for (const KeySpec& spec : row.keys) {
    spec.for_each(request, [&](std::string_view key) { may_reveal |= keys_.contains(key); });
  }
  if (may_reveal) throw protocol::CommandError(log_.failure());
}

void UnsyncedKeys::update() {
  keys_.clear();
  all_keys_ = false;
  covered_ = log_.writer().for_each_unsynced([&](std::string_view effects) {
    txn::Effects::for_each(effects, [&](storage::Db, protocol::Words effect) {
      const Command& row = commands_.row_of_effect(effect);
      all_keys_ |= row.has(kAllKeys);
      for (const KeySpec& spec : row.keys) {
        spec.for_each(effect, [&](std::string_view key) { keys_.emplace(key); });
      }
    });
  });
}

}  // namespace cairn::server
