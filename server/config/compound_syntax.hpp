#pragma once

#include <string>
#include <string_view>

#include "server/config/settings.hpp"
#include "server/config/syntax.hpp"

// Values with a structure of their own, in the manner of syntax.hpp. Any thread may call them.
namespace cairn::server::syntax {

// The letters of notify-keyspace-events. parse() spells out A.
struct EventClasses {
  static std::string parse(std::string_view text);
  static std::string print(const std::string& letters);
  static std::string hint() { return "LETTERS"; }
};

// Bytes, or "10%", which is kept as -10.
struct MemoryOrShare {
  static std::int64_t parse(std::string_view text);
  static std::string print(std::int64_t value);
  static std::string hint() { return "BYTES|N%"; }
};

struct Percentiles : Several {
  static std::vector<double> parse(std::string_view text);
  static std::string print(const std::vector<double>& values);
  static std::string hint() { return "N..."; }
};

struct ShutdownOptions : Several {
  static std::vector<std::string> parse(std::string_view text);
  static std::string print(const std::vector<std::string>& words) { return List::print(words); }
  static std::string hint() { return "default|save|nosave|now|force..."; }
};

// "10.0.0.1 6379", or "no one".
struct Primary : Several {
  static std::optional<HostAndPort> parse(std::string_view text);
  static std::string print(const std::optional<HostAndPort>& primary);
  static std::string hint() { return "HOST PORT"; }
};

// "3600 1 300 100"
std::vector<SavePoint> parse_save_points(std::string_view text);
std::string print_save_points(const std::vector<SavePoint>& points);

// "pubsub 32mb 8mb 60", for one class of client or several. The others keep their limits.
void parse_output_limits(OutputLimits& limits, std::string_view text);
std::string print_output_limits(const OutputLimits& limits);

}  // namespace cairn::server::syntax
