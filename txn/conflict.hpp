#pragma once

#include <cstddef>
#include <string>
#include <string_view>
#include <vector>

#include <absl/functional/function_ref.h>

#include "protocol/error.hpp"
#include "storage/store.hpp"
#include "txn/watch.hpp"

namespace cairn::txn {

// Why a workspace cannot commit.
struct Conflict {
  static constexpr std::size_t kMaxKeys = 4;

  void add_key(storage::Db db, std::string_view name);
  void count_in(storage::Store& store) const;
  // The CONFLICT error. It names only the keys that `may_read` allows.
  protocol::CommandError error(absl::FunctionRef<bool(std::string_view)> may_read) const;

  std::vector<KeyName> keys;  // that others have changed; none if a whole database was replaced
  std::string consequence;    // as in "so 'get' would now answer differently"
};

}  // namespace cairn::txn
