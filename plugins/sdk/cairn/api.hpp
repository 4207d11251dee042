#pragma once

#include <chrono>
#include <cstdint>

#include <cairn/read_api.hpp>

namespace cairn {

// The database as `main`, `finalize` and `execute` see it: all of ReadApi, and writes.
class Api : public ReadApi {
 public:
  using ReadApi::ReadApi;

  // Keys. Each returns whether it changed anything.
  bool del(Slice key) { return call("DEL", key).integer() != 0; }
  bool expire(Slice key, std::chrono::milliseconds ttl) {
    return call("PEXPIRE", key, ttl.count()).integer() != 0;
  }
  bool persist(Slice key) { return call("PERSIST", key).integer() != 0; }

  // Strings
  void set(Slice key, const Word& value) { call("SET", key, value); }
  void set(Slice key, const Word& value, std::chrono::milliseconds ttl) {
    call("SET", key, value, "PX", ttl.count());
  }
  bool setnx(Slice key, const Word& value) { return call("SETNX", key, value).integer() != 0; }
  std::int64_t append(Slice key, const Word& more) { return call("APPEND", key, more).integer(); }
  std::int64_t incr_by(Slice key, std::int64_t amount) {
    return call("INCRBY", key, amount).integer();
  }
  double incr_by_float(Slice key, double amount) { return call("INCRBYFLOAT", key, amount).real(); }
};

}  // namespace cairn
