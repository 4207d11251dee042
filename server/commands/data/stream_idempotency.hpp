#pragma once

#include <string>
#include <string_view>

#include "server/table/arguments.hpp"
#include "server/table/context.hpp"
#include "storage/types/stream.hpp"

namespace cairn::server {

// XADD's options `IDMP producer message` and `IDMPAUTO producer`, by which a message that is sent
// again gets the ID that it got before, and is not added twice. XADD calls each method in turn.
// Without those options they do nothing.
class Idempotency {
 public:
  bool take(Options& options);
  void check(const Context& ctx, bool has_explicit_id);
  // Returns whether the stream knows the message, in which case the reply has been written.
  bool answer_if_duplicate(Context& ctx, std::string_view key, Args fields) {
    return is_given() && look_up(ctx, key, fields);
  }
  void remember(Context& ctx, std::string_view key, storage::Stream::Editor& editor,
                storage::StreamId id) const;

 private:
  bool is_given() const { return !producer_.empty(); }
  bool look_up(Context& ctx, std::string_view key, Args fields);

  std::string_view producer_;
  std::string message_;  // with IDMPAUTO, empty until the fields are known
  bool has_explicit_id_ = false;
};

}  // namespace cairn::server
