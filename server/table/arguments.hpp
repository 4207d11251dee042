#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <initializer_list>
#include <limits>
#include <string_view>

#include "protocol/error.hpp"
#include "protocol/numbers.hpp"
#include "server/table/command.hpp"
#include "server/table/context.hpp"
#include "storage/key.hpp"

// Parsers for a command's arguments, with Redis's messages.
//
// Given a Context, a parser fails the command and returns some value that is in range, so the
// command may run on: see txn::Keyspace. Without one it throws CommandError. That is slower, and
// suits an admin command, whose work outside the keyspace could not be dropped.
namespace cairn::server {

inline constexpr const char* kNotAnInteger = "ERR value is not an integer or out of range";
inline constexpr const char* kNotAFloat = "ERR value is not a valid float";
inline constexpr const char* kNotPositive = "ERR value is out of range, must be positive";
inline constexpr std::int64_t kMaxInteger = std::numeric_limits<std::int64_t>::max();

// Fails the command, and returns `stand_in` for it to run on with.
template <class T>
T failed(Context& ctx, const CommandError& error, T stand_in) {
  ctx.fail(error);
  return stand_in;
}

inline std::int64_t to_integer(std::string_view text, const char* error = kNotAnInteger) {
  if (const auto value = protocol::parse_integer(text)) return *value;
  throw CommandError(error);
}
inline std::int64_t to_integer(Context& ctx, std::string_view text,
                               const char* error = kNotAnInteger) {
  if (const auto value = protocol::parse_integer(text)) return *value;
  return failed(ctx, CommandError(error), 0);
}

// If `error` is null, the message states the allowed range.
std::int64_t to_integer_between(std::string_view text, std::int64_t min, std::int64_t max,
                                const char* error = nullptr);
std::int64_t to_integer_between(Context& ctx, std::string_view text, std::int64_t min,
                                std::int64_t max, const char* error = nullptr);
inline std::size_t to_count(std::string_view text, const char* error = kNotPositive,
                            std::int64_t min = 0) {
  return to_integer_between(text, min, kMaxInteger, error);
}
inline std::size_t to_count(Context& ctx, std::string_view text, const char* error = kNotPositive,
                            std::int64_t min = 0) {
  return to_integer_between(ctx, text, min, kMaxInteger, error);
}
double to_double(Context& ctx, std::string_view text, const char* error = kNotAFloat);
long double to_long_double(Context& ctx, std::string_view text, const char* error = kNotAFloat);
storage::Db to_database(Context& ctx, std::string_view text);

// Walks the optional part of a command.
//
//   for (Options options(args.subspan(2)); !options.done();) {
//     if (options.take("NX")) {
//       only_if_absent = true;
//     } else if (options.take("EX", 1)) {
//       seconds = to_integer(ctx, options.next());
//     } else {
//       options.refuse(ctx);
//     }
//   }
class Options {
 public:
  explicit Options(Args args) : rest_(args) {}

  bool done() const { return rest_.empty(); }
  Args rest() const { return rest_; }

  // Consumes the next word if it is `keyword`, ignoring case, and at least `values` words follow.
  bool take(std::string_view keyword, std::size_t values = 0) {
    if (rest_.size() <= values || !protocol::equals_ignoring_case(rest_[0], keyword)) return false;
    rest_ = rest_.subspan(1);
    return true;
  }

  // Like take(), for a keyword with no value. Sets `given` on a match.
  bool flag(std::string_view keyword, bool& given) { return take(keyword) && (given = true); }

  // Consumes the next word and returns its index in `keywords`, or throws a syntax error.
  std::size_t choice(std::initializer_list<std::string_view> keywords) {
    for (const std::string_view& keyword : keywords) {
      if (take(keyword)) return &keyword - keywords.begin();
    }
    throw protocol::syntax_error();
  }

  std::size_t choice(Context& ctx, std::initializer_list<std::string_view> keywords) {
    const auto* found = std::ranges::find_if(keywords, [&](auto each) { return take(each); });
    if (found != keywords.end()) return found - keywords.begin();
    refuse(ctx);
    return 0;
  }

  // Fails the command, and drops the words that are left.
  void refuse(Context& ctx, const CommandError& error = syntax_error()) {
    ctx.fail(error);
    rest_ = {};
  }

  std::string_view next() {
    if (done()) throw protocol::syntax_error();
    const std::string_view word = rest_[0];
    rest_ = rest_.subspan(1);
    return word;
  }

 private:
  Args rest_;
};

}  // namespace cairn::server
