#pragma once

#include <optional>

#include <cairn/plugin.hpp>

// READWRITETX src dst1 dst2
//
// prepare can read, and refuse. What it read is still true when main runs.
class ReadWriteTxn : public cairn::TransactionProcedure {
 public:
  bool prepare(cairn::ReadApi& db, cairn::Args args) override {
    const std::optional<cairn::Slice> value = db.get(args[0]);
    if (!value) return false;
    value_ = *value;
    add_key(args[1], cairn::Lock::exclusive);
    add_key(args[2], cairn::Lock::exclusive);
    return true;
  }

  void main(cairn::Api& db, cairn::Args args, cairn::Reply& reply) override {
    db.set(args[1], value_);
    db.set(args[2], value_);
    reply.status("SUCCESS");
  }

 private:
  cairn::Slice value_;
};
