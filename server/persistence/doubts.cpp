#include "server/persistence/doubts.hpp"

#include "server/commands/command_table.hpp"
#include "server/persistence/append_log.hpp"

namespace cairn::server {

void Doubts::check(const Command& row, protocol::Words request) {
  if (covered_ != log_.position()) update();
  bool doubtful = all_keys_ || (row.has(kAllKeys | kFindsKeys) && !keys_.empty());
  for (const KeySpec& spec : row.keys) {
    spec.for_each(request, [&](std::string_view key) { doubtful |= keys_.contains(key); });
  }
  if (doubtful) throw protocol::CommandError(log_.failure());
}

void Doubts::update() {
  keys_.clear();
  all_keys_ = false;
  covered_ = log_.writer().for_each_unsynced([&](std::string_view effects) {
    txn::Effects::for_each(effects, [&](storage::Db, protocol::Words effect) {
      const Command& row = *commands_.find(effect);
      all_keys_ |= row.has(kAllKeys);
      for (const KeySpec& spec : row.keys) {
        spec.for_each(effect, [&](std::string_view key) { keys_.emplace(key); });
      }
    });
  });
}

}  // namespace cairn::server
