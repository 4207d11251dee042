#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

#include <absl/container/inlined_vector.h>
#include <cairn/abi.h>

#include "txn/transaction.hpp"

namespace cairn::plugins {

class Caller;

enum class KeyKind : std::uint8_t {
  any = CAIRN_KEY_ANY,
  string = CAIRN_KEY_STRING,
  object = CAIRN_KEY_OBJECT,
};

// The keys that a procedure has said it will use, and the fence that holds it to them. The fence
// goes by key, not by shard, so a mistake shows on every run and not only on unlucky ones.
//
//   keys.add(db, "alice", LockMode::exclusive, KeyKind::any);
//   keys.seal();
//   txn.run(..., [&] { keys.claim(txn); }, [&] { Override fenced(txn.fence, &keys); ... });
//
// Belongs to one call.
class Declaration final : public txn::Fence {
 public:
  void add(storage::Db db, std::string_view key, txn::LockMode mode, KeyKind kind);
  void seal();
  void clear();
  std::size_t bytes() const { return bytes_; }

  void claim(txn::Transaction& txn) const;
  // Under the locks. Throws WRONGTYPE if a key is not of the kind that was asserted.
  void check_kinds(txn::Transaction& txn, const Caller& caller) const;

  void admit(storage::Db db, const storage::Key& key, txn::LockMode mode) const override;
  void admit_all(txn::LockMode mode) const override;

 private:
  struct Entry {
    Entry(std::string_view key, storage::Db its_db, txn::LockMode its_mode, KeyKind its_kind)
        : name(key), hash(storage::hash_bytes(key)), db(its_db), mode(its_mode), kind(its_kind) {}

    std::string name;
    std::uint64_t hash;
    storage::Db db;
    txn::LockMode mode;
    KeyKind kind;
  };

  absl::InlinedVector<Entry, 4> entries_;  // by hash, once sealed
  std::size_t bytes_ = 0;
};

}  // namespace cairn::plugins
