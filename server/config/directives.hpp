#pragma once

#include <cstdint>
#include <functional>
#include <span>
#include <string>
#include <string_view>

#include "server/config/settings.hpp"

// The table of directives, from which the configuration file, command-line flags, CAIRN_*
// environment variables, --help and CONFIG all work.
//
//   const Directive* timeout = find_directive("TIMEOUT");
//   timeout->value.parse(settings, "30");
//   timeout->value.print(settings);  // "30"
//
// The table never changes, so any thread may read it.
namespace cairn::server {

// What follows a directive's name in a file or on the command line.
enum class WordCount : std::uint8_t {
  one,
  list,          // one or more, which may also share one pair of quotes: bind "127.0.0.1 ::1"
  growing_list,  // a list to which each further line of a file, or further flag, adds
  arguments,     // one or more, each taken whole: loadmodule "my plugin.so"
};

// How a directive's text becomes part of Settings, and back.
struct DirectiveValue {
  std::function<void(Settings&, std::string_view)> parse;  // throws ConfigError
  std::function<std::string(const Settings&)> print;       // unset: hidden from CONFIG
  std::string hint;                                        // for --help, such as "yes|no"
  WordCount words = WordCount::one;
  bool is_secret = false;
};

// When a directive may be set.
enum class Change : std::uint8_t {
  live,     // at start-up, or by CONFIG SET
  startup,  // only at start-up: Redis's "immutable"
  guarded,  // only at start-up, since it picks files to write or load: Redis's "protected"
};

struct Directive {
  std::string_view name;
  DirectiveValue value;
  Change change;
  std::string_view help;  // empty if the directive has no effect in Cairn
  std::string_view alias;
};

std::span<const Directive> directives();
// Directives of Redis and Valkey that are accepted only so that their files load. Most tune
// features that Cairn lacks. A few concern safety or topology, and accept only the value that
// describes Cairn.
std::span<const Directive> foreign_directives();
// directives() and foreign_directives() together.
std::span<const Directive* const> all_directives();

// By name or alias, in any letter case. Null if there is none.
const Directive* find_directive(std::string_view name);

}  // namespace cairn::server
