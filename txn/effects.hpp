#pragma once

#include <cstddef>
#include <string>
#include <string_view>

#include <absl/functional/function_ref.h>

#include "protocol/reply.hpp"
#include "protocol/words.hpp"
#include "storage/key.hpp"

namespace cairn::txn {

// A view of one transaction's Effects, on their way to the log and the replicas.
struct CommittedEffects {
  std::string_view commands;
  std::size_t count = 0;  // without the SELECTs
  storage::Db last_db = 0;
};

// A transaction's writes as Redis commands in RESP, starting in database 0. Run on the same data,
// at any later time, they make the same change. Belongs to one thread.
class Effects {
 public:
  using Visit = absl::FunctionRef<void(storage::Db, protocol::Words)>;

  struct Mark {
    protocol::Reply::Mark size = 0;
    std::size_t count = 0;
    storage::Db db = 0;
  };

  void add(storage::Db db, protocol::Words command);
  // Adds the commands() of other effects.
  void append(std::string_view commands);
  // Appends to `out` what commands() would be after this one add().
  static void encode(storage::Db db, protocol::Words command, std::string& out);

  std::string_view commands() const { return resp_.buffer().view(); }
  CommittedEffects committed() const { return {commands(), count_, db_}; }
  // Both leave out the SELECTs.
  std::size_t count() const { return count_; }
  void for_each(Visit visit) const { for_each(commands(), visit); }
  // For the commands() of earlier effects, read back from a file. Throws protocol::ProtocolError.
  static void for_each(std::string_view commands, Visit visit);

  Mark mark() const { return {resp_.mark(), count_, db_}; }
  void roll_back_to(const Mark& mark);
  void clear();

 private:
  protocol::Reply resp_;
  std::size_t count_ = 0;
  storage::Db db_ = 0;
};

}  // namespace cairn::txn
