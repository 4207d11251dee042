#pragma once

#include <chrono>
#include <cstdint>
#include <string>

#include <cairn/plugin.hpp>

// RATELIMIT key limit window-ms
//
// A sliding window on a sorted set, which holds one member for each call that was allowed.
class RateLimit : public cairn::TransactionProcedure {
 public:
  bool prepare(cairn::ReadApi& /*db*/, cairn::Args args) override {
    add_key(args[0], cairn::Lock::exclusive);
    return true;
  }

  void main(cairn::Api& db, cairn::Args args, cairn::Reply& reply) override {
    const cairn::Slice key = args[0];
    const std::int64_t limit = args.integer(1);
    const std::chrono::milliseconds window(args.integer(2));
    if (limit < 0) return reply.refuse("ERR", "limit must not be negative");
    if (window.count() <= 0) return reply.refuse("ERR", "window must be positive");

    const std::int64_t now = db.time().time_since_epoch().count();
    db.zrem_range_by_score(key, "-inf", now - window.count());
    if (db.zcard(key) >= limit) return reply.integer(0);

    // Calls in the same millisecond need different members.
    const auto member = std::to_string(now) + ':' + std::to_string(db.zcount(key, now, now));
    db.zadd(key, static_cast<double>(now), member);
    db.expire(key, window);
    reply.integer(1);
  }
};
