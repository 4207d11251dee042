#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include <cairn/read_api.hpp>

namespace cairn {

// All of ReadApi, and the commands that write. Procedures get it as part of Api.
class WriteApi : public ReadApi {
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
  // Returns the old bit.
  bool setbit(Slice key, std::int64_t offset, bool bit) {
    return call("SETBIT", key, offset, bit ? 1 : 0).integer() != 0;
  }
  bool pfadd(Slice key, const Word& element) { return call("PFADD", key, element).integer() != 0; }

  // Lists. A push returns the new length.
  std::int64_t lpush(Slice key, const Word& element) {
    return call("LPUSH", key, element).integer();
  }
  std::int64_t rpush(Slice key, const Word& element) {
    return call("RPUSH", key, element).integer();
  }
  std::optional<Slice> lpop(Slice key) { return call("LPOP", key).optional_string(); }
  std::optional<Slice> rpop(Slice key) { return call("RPOP", key).optional_string(); }
  void lset(Slice key, std::int64_t index, const Word& element) {
    call("LSET", key, index, element);
  }
  void ltrim(Slice key, std::int64_t start, std::int64_t stop) { call("LTRIM", key, start, stop); }
  std::int64_t lrem(Slice key, std::int64_t count, const Word& element) {
    return call("LREM", key, count, element).integer();
  }

  // Hashes, sets and sorted sets. A bool says whether a field or member came or went.
  bool hset(Slice key, const Word& field, const Word& value) {
    return call("HSET", key, field, value).integer() != 0;
  }
  bool hdel(Slice key, const Word& field) { return call("HDEL", key, field).integer() != 0; }
  std::int64_t hincr_by(Slice key, const Word& field, std::int64_t amount) {
    return call("HINCRBY", key, field, amount).integer();
  }

  bool sadd(Slice key, const Word& member) { return call("SADD", key, member).integer() != 0; }
  bool srem(Slice key, const Word& member) { return call("SREM", key, member).integer() != 0; }
  std::optional<Slice> spop(Slice key) { return call("SPOP", key).optional_string(); }

  bool zadd(Slice key, double score, const Word& member) {
    return call("ZADD", key, score, member).integer() != 0;
  }
  bool zrem(Slice key, const Word& member) { return call("ZREM", key, member).integer() != 0; }
  double zincr_by(Slice key, double amount, const Word& member) {
    return call("ZINCRBY", key, amount, member).real();
  }
  std::int64_t zrem_range_by_score(Slice key, const Word& min, const Word& max) {
    return call("ZREMRANGEBYSCORE", key, min, max).integer();
  }
  std::vector<Scored> zpop_min(Slice key, std::int64_t count = 1) {
    return scored_of(call("ZPOPMIN", key, count));
  }
  std::vector<Scored> zpop_max(Slice key, std::int64_t count = 1) {
    return scored_of(call("ZPOPMAX", key, count));
  }
  bool geoadd(Slice key, double longitude, double latitude, const Word& member) {
    return call("GEOADD", key, longitude, latitude, member).integer() != 0;
  }

  // Streams. xadd(key, "field", value, ...) returns the entry's ID.
  template <class... NamesAndValues>
  Slice xadd(Slice key, const NamesAndValues&... words) {
    return call("XADD", key, "*", words...).string();
  }
  bool xdel(Slice key, Slice id) { return call("XDEL", key, id).integer() != 0; }
  bool xack(Slice key, Slice group, Slice id) {
    return call("XACK", key, group, id).integer() != 0;
  }

  // JSON. `json` is text: a number as it is, and a string through to_json(). The first two return
  // false if the path's parent is missing. The edits throw if no value is of their type.
  bool json_set(Slice key, Slice path, const Word& json) {
    return !call("JSON.SET", key, path, json).is_null();
  }
  bool json_merge(Slice key, Slice path, const Word& json) {
    return !call("JSON.MERGE", key, path, json).is_null();
  }
  std::int64_t json_del(Slice key, Slice path = "$") {
    return call("JSON.DEL", key, path).integer();
  }
  // These give the first match's new value or length.
  std::int64_t json_incr_by(Slice key, Slice path, std::int64_t amount) {
    if (!json_integer(key, path)) throw Error("ERR", "the JSON path has no integer");
    return to_integer(first_number(call("JSON.NUMINCRBY", key, path, amount)));
  }
  double json_incr_by_float(Slice key, Slice path, double amount) {
    if (!json_real(key, path)) throw Error("ERR", "the JSON path has no number");
    return to_real(first_number(call("JSON.NUMINCRBY", key, path, amount)));
  }
  std::int64_t json_arrappend(Slice key, Slice path, const Word& json) {
    if (!json_arrlen(key, path)) throw Error("ERR", "the JSON path has no array");
    return first_match(call("JSON.ARRAPPEND", key, path, json), path).integer();
  }
  // The text of the element, or nothing if the array is empty.
  std::optional<Slice> json_arrpop(Slice key, Slice path, std::int64_t index = -1) {
    if (!json_arrlen(key, path)) throw Error("ERR", "the JSON path has no array");
    return first_match(call("JSON.ARRPOP", key, path, index), path).optional_string();
  }

  // Bloom filters. bf_add returns false if the item seems to be there already.
  void bf_reserve(Slice key, double error_rate, std::int64_t capacity) {
    call("BF.RESERVE", key, error_rate, capacity);
  }
  bool bf_add(Slice key, const Word& item) { return call("BF.ADD", key, item).integer() != 0; }

  // The message goes out when the transaction commits.
  void publish(Slice channel, const Word& message) { call("PUBLISH", channel, message); }

 private:
  // Of "5" or "[5,7]".
  static Slice first_number(const Result& reply) {
    const Slice text = reply.string().substr(reply.string().starts_with('[') ? 1 : 0);
    return text.substr(0, text.find_first_of(",]"));
  }
};

// A text as a JSON string, with its quotes.
inline std::string to_json(Slice text) {
  constexpr Slice kDigits = "0123456789abcdef";
  std::string json = "\"";
  for (const char letter : text) {
    const auto byte = static_cast<unsigned char>(letter);
    if (byte < ' ' || letter == '"' || letter == '\\') {
      json += {'\\', 'u', '0', '0', kDigits[byte / 16], kDigits[byte % 16]};
    } else {
      json += letter;
    }
  }
  return json += '"';
}

}  // namespace cairn
