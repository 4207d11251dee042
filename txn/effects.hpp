#pragma once

#include <optional>
#include <string_view>

#include <absl/functional/function_ref.h>

#include "protocol/reply.hpp"
#include "protocol/words.hpp"
#include "storage/key.hpp"

namespace cairn::txn {

// Takes each committed transaction's effects while its locks are still held, so that for any key
// the order of calls is the order of commits. Called from every thread; must not throw.
class EffectSink {
 public:
  virtual ~EffectSink() = default;
  virtual void append(std::string_view commands) = 0;
};

// A transaction's writes as Redis commands in RESP, starting with a SELECT. Run on the same data,
// at any later time, they make the same change. Belongs to one Journal.
class Effects {
 public:
  struct Mark {
    protocol::Reply::Mark size = 0;
    std::size_t count = 0;
    std::optional<storage::Db> db;
  };

  void add(storage::Db db, protocol::Words command);

  std::string_view commands() const { return resp_.buffer().view(); }
  // Both leave out the SELECTs.
  std::size_t count() const { return count_; }
  void for_each(absl::FunctionRef<void(storage::Db, protocol::Words)> visit) const;

  Mark mark() const { return {resp_.mark(), count_, db_}; }
  void roll_back_to(const Mark& mark);
  void clear();

 private:
  protocol::Reply resp_;
  std::size_t count_ = 0;
  std::optional<storage::Db> db_;
};

}  // namespace cairn::txn
