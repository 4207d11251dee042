#pragma once

#include <cairn/plugin.hpp>

// DELIFM key value
//
// A read-modify-write command on one string: it releases a lock only for its owner.
class DeleteIfMatch : public cairn::StringCommand {
 public:
  void update(cairn::StringValue& value, cairn::Args args, cairn::Reply& reply) override {
    const bool is_owner = value.get() == args[1];
    if (is_owner) value.erase();
    reply.integer(is_owner ? 1 : 0);
  }
};
