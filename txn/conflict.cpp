#include "txn/conflict.hpp"

#include <algorithm>

#include <fmt/core.h>

namespace cairn::txn {

void Conflict::add_key(storage::Db db, std::string_view name) {
  const auto is_it = [&](const KeyName& key) { return key.db == db && key.name == name; };
  if (keys.size() < kMaxKeys && std::ranges::none_of(keys, is_it))
    keys.push_back({db, std::string(name)});
}

void Conflict::count_in(storage::Store& store) const {
  for (const auto& [db, name] : keys)
    store.contention().note(storage::Contention::Event::conflict, db, store.key(name));
}

protocol::CommandError Conflict::error(absl::FunctionRef<bool(std::string_view)> may_read) const {
  std::string names;
  std::size_t named = 0;
  for (const KeyName& key : keys) {
    if (!may_read(key.name)) continue;
    // An error ends at a zero byte.
    std::string name = key.name.substr(0, 128);
    std::ranges::replace(name, '\0', ' ');
    names += fmt::format("{}'{}'", named++ > 0 ? ", " : "", name);
  }
  std::string subject = named > 1 ? "keys " + names + " have" : "key " + names + " has";
  if (named == 0)
    subject = keys.empty() ? "a whole database has" : "a key that this user may not read has";
  return protocol::CommandError{fmt::format("CONFLICT {} changed {}", subject, consequence)};
}

}  // namespace cairn::txn
