#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <initializer_list>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include <cairn/args.hpp>
#include <cairn/elements.hpp>
#include <cairn/result.hpp>
#include <cairn/word.hpp>

namespace cairn {

// The database as `prepare` sees it. Each method runs the command that it is named after, as the
// calling client; a command's error is thrown as Error, and has then changed nothing.
//
// Use it on the calling thread only, and only until the phase returns.
class ReadApi {
 public:
  explicit ReadApi(cairn_call* call) : call_(call) {}

  // Any command: call("ZADD", key, 1.5, member).
  template <class... Rest>
  Result call(Slice name, const Rest&... rest) {
    return run({detail::to_abi(name), detail::to_abi(Word(rest))...});
  }
  // For a list of words that is known only at run time, such as an Args or a vector of strings.
  template <class Range>
  Result call_words(const Range& words) {
    std::vector<cairn_slice> all;
    all.reserve(std::size(words));
    for (const auto& word : words) all.push_back(detail::to_abi(word));
    return run(all.data(), all.size());
  }

  std::chrono::sys_time<std::chrono::milliseconds> time() {
    const Result now = call("TIME");
    const std::chrono::milliseconds since((now[0].integer() * 1000) + (now[1].integer() / 1000));
    return std::chrono::sys_time<std::chrono::milliseconds>(since);
  }

  // Keys
  bool exists(Slice key) { return call("EXISTS", key).integer() != 0; }
  Slice type(Slice key) { return call("TYPE", key).string(); }
  // Nothing if the key is absent or never expires.
  std::optional<std::chrono::milliseconds> ttl(Slice key) {
    const std::int64_t left = call("PTTL", key).integer();
    return left < 0 ? std::nullopt : std::optional(std::chrono::milliseconds(left));
  }

  // Strings
  std::optional<Slice> get(Slice key) { return call("GET", key).optional_string(); }
  std::int64_t strlen(Slice key) { return call("STRLEN", key).integer(); }

  bool getbit(Slice key, std::int64_t offset) { return call("GETBIT", key, offset).integer() != 0; }
  std::int64_t bitcount(Slice key) { return call("BITCOUNT", key).integer(); }
  std::int64_t pfcount(Slice key) { return call("PFCOUNT", key).integer(); }

  // JSON. A path that starts with $ gives an array of all its matches. Any other gives its first
  // match, and is an error if it has none. Nothing is given for an absent key.
  std::optional<Slice> json_get(Slice key, Slice path = ".") {
    return call("JSON.GET", key, path).optional_string();
  }
  // These take a path to one value, in either syntax, and give nothing if that is absent or null.
  // They throw if it is of another type.
  std::optional<std::int64_t> json_integer(Slice key, Slice path) {
    return json_scalar(key, path, "integer").optional_integer();
  }
  std::optional<double> json_real(Slice key, Slice path) {
    return json_scalar(key, path, "number").optional_real();
  }
  std::optional<Slice> json_string(Slice key, Slice path) {
    return json_scalar(key, path, "string").optional_string();
  }
  std::optional<bool> json_boolean(Slice key, Slice path) {
    const auto text = json_scalar(key, path, "boolean").optional_string();
    return text ? std::optional(*text == "true") : std::nullopt;
  }
  std::optional<Slice> json_type(Slice key, Slice path = ".") {
    return first_match(call("JSON.TYPE", key, path), path).optional_string();
  }
  std::optional<std::int64_t> json_arrlen(Slice key, Slice path = ".") {
    return json_scalar(key, path, "array", "JSON.ARRLEN").optional_integer();
  }

  // Bloom filters
  bool bf_exists(Slice key, const Word& item) {
    return call("BF.EXISTS", key, item).integer() != 0;
  }
  std::int64_t bf_card(Slice key) { return call("BF.CARD", key).integer(); }

  // Lists
  std::int64_t llen(Slice key) { return call("LLEN", key).integer(); }
  std::optional<Slice> lindex(Slice key, std::int64_t index) {
    return call("LINDEX", key, index).optional_string();
  }
  std::vector<Slice> lrange(Slice key, std::int64_t start, std::int64_t stop) {
    return call("LRANGE", key, start, stop).strings();
  }

  // Hashes
  std::optional<Slice> hget(Slice key, const Word& field) {
    return call("HGET", key, field).optional_string();
  }
  bool hexists(Slice key, const Word& field) { return call("HEXISTS", key, field).integer() != 0; }
  std::int64_t hlen(Slice key) { return call("HLEN", key).integer(); }
  std::vector<Field> hgetall(Slice key) { return fields_of(call("HGETALL", key)); }

  // Sets
  bool sismember(Slice key, const Word& member) {
    return call("SISMEMBER", key, member).integer() != 0;
  }
  std::int64_t scard(Slice key) { return call("SCARD", key).integer(); }
  std::vector<Slice> smembers(Slice key) { return call("SMEMBERS", key).strings(); }

  // Sorted sets. A bound is a number, or a text such as "(5" or "-inf".
  std::optional<double> zscore(Slice key, const Word& member) {
    return call("ZSCORE", key, member).optional_real();
  }
  std::optional<std::int64_t> zrank(Slice key, const Word& member) {
    return call("ZRANK", key, member).optional_integer();
  }
  std::int64_t zcard(Slice key) { return call("ZCARD", key).integer(); }
  std::int64_t zcount(Slice key, const Word& min, const Word& max) {
    return call("ZCOUNT", key, min, max).integer();
  }
  std::vector<Scored> zrange(Slice key, std::int64_t start, std::int64_t stop) {
    return scored_of(call("ZRANGE", key, start, stop, "WITHSCORES"));
  }
  std::vector<Scored> zrange_by_score(Slice key, const Word& min, const Word& max) {
    return scored_of(call("ZRANGEBYSCORE", key, min, max, "WITHSCORES"));
  }
  // In meters.
  std::optional<double> geodist(Slice key, const Word& from, const Word& to) {
    return call("GEODIST", key, from, to).optional_real();
  }

  // Streams
  std::int64_t xlen(Slice key) { return call("XLEN", key).integer(); }
  std::vector<StreamEntry> xrange(Slice key, Slice first = "-", Slice last = "+") {
    return entries_of(call("XRANGE", key, first, last));
  }

  // The scratch buffer: a stack that holds every string and array that a command returns.
  //
  //   const auto start = db.offset();
  //   for (const Slice key : keys) {
  //     total += db.get(key).value_or("").size();
  //     db.reset(start);
  //   }
  std::span<char> create_buffer(std::size_t size) {
    char* memory = nullptr;
    detail::check(call_, call_->host->scratch_create(call_, size, &memory));
    return {memory, size};
  }
  Slice create_slice(Slice bytes) {
    const std::span<char> buffer = create_buffer(bytes.size());
    return {buffer.data(), bytes.copy(buffer.data(), buffer.size())};
  }
  // Frees `slice` and returns true if it is the last entry.
  bool rewind(Slice slice) {
    return call_->host->scratch_rewind(call_, detail::to_abi(slice)) != 0;
  }
  std::size_t offset() const { return call_->host->scratch_offset(call_); }
  // Frees all that came after `offset`.
  void reset(std::size_t offset) {
    detail::check(call_, call_->host->scratch_reset(call_, offset));
  }

 protected:
  cairn_call* abi() const { return call_; }

  // Of the reply to a JSON command. Null if there is none.
  static Result first_match(const Result& reply, Slice path) {
    const bool is_list = path == "$" || path.starts_with("$.") || path.starts_with("$[");
    if (!is_list) return reply;
    return reply.size() > 0 ? reply[0] : Result(cairn_value{});
  }

 private:
  Result json_scalar(Slice key, Slice path, Slice wanted, Slice command = "JSON.RESP") {
    const Slice type = json_type(key, path).value_or("null");
    if (type == "null") return Result(cairn_value{});
    if (type != wanted && (type != "integer" || wanted != "number"))
      throw Error("WRONGTYPE", "the JSON value is of the type " + std::string(type));
    return first_match(call(command, key, path), path);
  }

  Result run(std::initializer_list<cairn_slice> words) { return run(words.begin(), words.size()); }
  Result run(const cairn_slice* words, std::size_t count) {
    cairn_value result;
    detail::check(call_, call_->host->command(call_, words, count, &result));
    return Result(result);
  }

  cairn_call* call_;
};

}  // namespace cairn
