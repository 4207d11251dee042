#pragma once

#include <cstdint>
#include <functional>
#include <span>
#include <string>
#include <string_view>

#include "server/config/settings.hpp"

// The one table behind the configuration file, the flags, the variables, --help and CONFIG.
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
  growing_list,  // the same, and a file's next line, or the next flag, adds to it
  arguments,     // one or more, each taken whole: loadmodule "my plugin.so"
};

// How a directive's text becomes part of Settings, and back.
struct DirectiveValue {
  std::function<void(Settings&, std::string_view)> parse;  // throws ConfigError
  std::function<std::string(const Settings&)> print;       // unset: CONFIG does not know it
  std::string hint;                                        // its form, such as "yes|no"
  WordCount words = WordCount::one;
  bool is_secret = false;
};

// When a directive may be set.
enum class Change : std::uint8_t {
  live,     // by CONFIG SET too
  startup,  // Redis's "immutable"
  guarded,  // Redis's "protected": at start-up, because it decides which files are written
};

struct Directive {
  std::string_view name;
  DirectiveValue value;
  Change change;
  std::string_view help;  // empty if it has no effect
  std::string_view alias;
};

std::span<const Directive> directives();
// Redis's directives that are accepted only so that its files load. Most tune what Cairn does not
// have; a few are about safety or topology, and take no value but the one that is true of Cairn.
std::span<const Directive> foreign_directives();
// Both.
std::span<const Directive* const> all_directives();

// By name or alias, in any letter case. Null if there is none.
const Directive* find_directive(std::string_view name);

}  // namespace cairn::server
