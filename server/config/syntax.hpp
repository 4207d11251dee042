#pragma once

#include <cstddef>
#include <cstdint>
#include <limits>
#include <string>
#include <string_view>
#include <vector>

// The syntaxes of directive values. Each has parse(), which throws ConfigError with Redis's
// wording; print(), whose output parse() accepts; and hint(), for --help.
//
//   syntax::Memory{}.parse("1kb");  // 1024
//
// Any thread may call them.
namespace cairn::server::syntax {

constexpr std::int64_t kIntMax = std::numeric_limits<std::int32_t>::max();

struct Integer {
  std::int64_t min = 0;
  std::int64_t max = kIntMax;

  std::int64_t parse(std::string_view text) const;
  static std::string print(std::int64_t value) { return std::to_string(value); }
  static std::string hint() { return "N"; }
};

struct Seconds : Integer {
  static std::string hint() { return "SECONDS"; }
};

// "1500", "1500ms" or "2s".
struct Milliseconds : Integer {
  std::int64_t parse(std::string_view text) const;
  static std::string hint() { return "MILLISECONDS"; }
};

// Bytes, with an optional unit: k, m and g are powers of 1000; kb, mb and gb of 1024.
struct Memory : Integer {
  explicit Memory(std::int64_t least = 0)
      : Integer{least, std::numeric_limits<std::int64_t>::max()} {}

  std::int64_t parse(std::string_view text) const;
  static std::string hint() { return "BYTES"; }
};

// A number between 0 and 1, but neither of those.
struct Probability {
  static double parse(std::string_view text);
  static std::string print(double value);
  static std::string hint() { return "FRACTION"; }
};

struct Permissions {
  static unsigned parse(std::string_view text);
  static std::string print(unsigned value);
  static std::string hint() { return "OCTAL"; }
};

struct YesNo {
  static bool parse(std::string_view text);
  static std::string print(bool value) { return value ? "yes" : "no"; }
  static std::string hint() { return "yes|no"; }
};

// The names of an enumeration's values, in their order.
struct Choice {
  std::vector<std::string_view> names;

  std::size_t parse(std::string_view text) const;
  std::string print(std::size_t value) const { return std::string(names.at(value)); }
  std::string hint() const;
};

struct Text {
  static std::string parse(std::string_view text) { return std::string(text); }
  static std::string print(const std::string& value) { return value; }
  static std::string hint() { return "TEXT"; }
};

struct Path : Text {
  static std::string parse(std::string_view text);
  static std::string hint() { return "PATH"; }
};

struct FileName : Text {
  static std::string parse(std::string_view text);
  static std::string hint() { return "NAME"; }
};

// A name or an address, or nothing. It goes into replies that clients split at spaces and commas.
struct HostName : Text {
  static bool is_valid(std::string_view text);
  static std::string parse(std::string_view text);
  static std::string hint() { return "HOST"; }
};

// Base class that marks a syntax whose value has several words, as in "127.0.0.1 ::1".
struct Several {};

struct List : Several {
  std::string_view item;  // what each word is, for the hint
  std::size_t max = std::numeric_limits<std::size_t>::max();
  std::string_view too_many;  // the error for more than `max` words

  std::vector<std::string> parse(std::string_view text) const;
  static std::string print(const std::vector<std::string>& value);
  std::string hint() const { return std::string(item) + "..."; }
};

// http:// or https:// and a host, apart by spaces or commas. Without a scheme it is http://.
struct Urls : List {
  static std::vector<std::string> parse(std::string_view text);
  static std::string hint() { return "URL..."; }
};

// Calls protocol::split_words, and throws ConfigError if the quotes do not balance.
std::vector<std::string> split(std::string_view text);

}  // namespace cairn::server::syntax
