#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <string_view>

#include <absl/container/inlined_vector.h>
#include <cairn/abi.h>

#include "plugins/host/scratch.hpp"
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
//   txn.run(..., [&] { keys.claim(txn); }, [&] { auto fenced = txn.with(fence, &keys); ... });
//
// Belongs to one call.
class Declaration final : public txn::Fence {
 public:
  explicit Declaration(storage::Sharding sharding) : sharding_(sharding) {}
  Declaration(const Declaration&) = delete;
  Declaration& operator=(const Declaration&) = delete;
  ~Declaration() override = default;

  void add(storage::Db db, std::string_view key, txn::LockMode mode, KeyKind kind);
  void seal();
  void clear();
  std::size_t bytes() const { return bytes_; }

  void claim(txn::Transaction& txn) const;
  // Under the locks. Throws WRONGTYPE if a key is not of the kind that was asserted.
  void check_kinds(txn::Transaction& txn, const Caller& caller) const;

  storage::Key admit(storage::Db db, std::string_view key, txn::LockMode mode) const override;
  void admit_all(txn::LockMode mode) const override;

 private:
  struct Entry {
    Entry(storage::Key its_key, storage::Db its_db, txn::LockMode its_mode, KeyKind its_kind)
        : key(its_key.name, its_key.hash), db(its_db), mode(its_mode), kind(its_kind) {}

    storage::Key key;
    storage::Db db;
    txn::LockMode mode;
    KeyKind kind;
  };

  std::string_view keep(std::string_view name);

  storage::Sharding sharding_;
  absl::InlinedVector<Entry, 4> entries_;  // by hash, once sealed
  // The names. Those of most calls fit in the first, and need no allocation.
  std::array<char, 256> first_names_;
  std::size_t first_names_size_ = 0;
  Scratch other_names_;
  std::size_t bytes_ = 0;
};

}  // namespace cairn::plugins
