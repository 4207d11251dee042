#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <string_view>
#include <vector>

#include "protocol/reply.hpp"

namespace cairn::server {

// Marks the parts of a client's output that reveal writes not yet in the append-only log. None of
// the output is sent until the log reaches position(). Belongs to the session's thread.
class HeldOutput {
 public:
  using Mark = protocol::Reply::Mark;

  void add_reply(Mark start, Mark end, std::uint64_t position) {
    if (start == end) return;
    parts_.push_back({start, end, true});
    wait_for(position);
  }
  void wait_for(std::uint64_t position) {
    if (any()) position_ = std::max(position_, position);
  }
  // Notes that `bytes` of pushed messages were inserted at `start`. If `position` is 0 they need
  // not wait for the log, and only shift the parts after them.
  void insert_messages(Mark start, std::size_t bytes, std::uint64_t position);

  bool any() const { return !parts_.empty(); }
  std::uint64_t position() const { return position_; }

  void release() {
    parts_.clear();
    position_ = 0;
  }
  // For when the log has failed: replaces each held reply with `error`, and drops held messages.
  void retract(protocol::Reply& output, std::string_view error);

 private:
  struct Part {
    Mark start;
    Mark end;
    bool is_reply;
  };

  std::vector<Part> parts_;  // in order, but a reply may contain the messages before it
  std::uint64_t position_ = 0;
};

}  // namespace cairn::server
