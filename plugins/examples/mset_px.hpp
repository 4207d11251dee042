#pragma once

#include <chrono>

#include <cairn/plugin.hpp>

// MSETPX ms key value [key value ...]
//
// With prepare returning false, finalize is a plain script: it locks one key at a time.
class MSetPx : public cairn::TransactionProcedure {
 public:
  bool prepare(cairn::ReadApi& /*db*/, cairn::Args /*args*/) override { return false; }

  void finalize(cairn::Api& db, cairn::Args args, cairn::Reply& reply,
                cairn::Outcome /*outcome*/) override {
    // Nothing here rolls back, so check before the first write.
    if (args.size() < 3 || args.size() % 2 == 0) {
      return reply.refuse("ERR", "wrong number of arguments for 'msetpx' command");
    }
    const std::chrono::milliseconds ttl(args.next_integer());
    while (args.has_next()) {
      const cairn::Slice key = args.next();
      db.set(key, args.next(), ttl);
    }
    reply.ok();
  }
};
