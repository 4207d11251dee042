#pragma once

#include <cstdint>

#include <cairn/abi.h>

#include "protocol/reply.hpp"

namespace cairn::plugins {

// Turns the elements that one phase of a plugin writes into RESP, and holds it to one whole reply:
// anything else would put the client's stream out of step. Both methods throw CommandError.
class ReplyBuilder {
 public:
  explicit ReplyBuilder(protocol::Reply& sink) : sink_(&sink) {}

  void write(const cairn_value& element);
  void check_whole() const;

 private:
  void open(std::int64_t size, int elements_each);

  protocol::Reply* sink_;
  bool started_ = false;
  std::int64_t owed_ = 0;  // elements that open aggregates still lack
};

}  // namespace cairn::plugins
