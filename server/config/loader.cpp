#include "server/config/loader.hpp"

#include <glob.h>

#include <algorithm>
#include <cerrno>
#include <memory>
#include <utility>

#include <fmt/core.h>

#include "protocol/words.hpp"
#include "server/config/config_error.hpp"
#include "server/config/directives.hpp"
#include "server/config/suggestion.hpp"
#include "server/config/syntax.hpp"
#include "server/config/text_file.hpp"

namespace cairn::server {
namespace {

constexpr std::string_view kVariablePrefix = "CAIRN_";
constexpr std::string_view kDefaultPrefix = "CAIRN_DEFAULT_";
constexpr std::string_view kInclude = "include";

const std::string& only_word(std::span<const std::string> words) {
  if (words.size() == 1) return words.front();
  std::string_view advice = "put a value that holds spaces in quotes";
  if (words.empty()) {
    advice = "it needs a value";
  } else if (words[1].starts_with('#')) {
    advice = "a comment needs a line of its own";
  }
  throw ConfigError(fmt::format("wrong number of arguments; {}", advice));
}

// The words as the one text that a variable or CONFIG SET would give.
std::string value_text(const DirectiveValue& value, std::span<const std::string> words) {
  if (value.words == WordCount::one || words.empty()) return only_word(words);
  if (value.words != WordCount::arguments && words.size() == 1) return words.front();
  std::string text;
  for (const auto& word : words) text += protocol::quote(word) + ' ';
  return text;
}

std::string unknown_directive(std::string_view name) {
  auto message = fmt::format("unknown directive '{}'", printable_name(name));
  if (name.find('.') != std::string_view::npos) {
    message += "; a plugin's setting follows the word plugin-settings";
  } else if (const auto nearest = nearest_directive(name)) {
    message += fmt::format("; did you mean '{}'?", *nearest);
  }
  return message;
}

std::string replaced(std::string text, char from, char to) {
  std::ranges::replace(text, from, to);
  return text;
}

// Kubernetes and Docker set CAIRN_PORT=tcp://10.0.0.1:6379 beside a service named "cairn".
bool is_service_link(std::string_view name, std::string_view value) {
  return name.ends_with("_PORT") && value.find("://") != std::string_view::npos;
}

// In alphabetical order. A wildcard may match nothing, but a plain name must exist.
std::vector<std::string> files_matching(const std::string& pattern) {
  if (pattern.find_first_of("*?[") == std::string::npos) return {pattern};
  glob_t found{};
  const std::unique_ptr<glob_t, void (*)(glob_t*)> owner(&found, globfree);
  // A directory that exists but cannot be listed may hold directives, so it is an error.
  const auto is_fatal = [](const char*, int error) { return error == ENOENT ? 0 : 1; };
  // NOLINTNEXTLINE(concurrency-mt-unsafe): only GLOB_TILDE reads shared state
  const int result = glob(pattern.c_str(), 0, is_fatal, &found);
  if (result == GLOB_NOMATCH) return {};
  if (result != 0) throw ConfigError(fmt::format("cannot list the files '{}'", pattern));
  return {found.gl_pathv, found.gl_pathv + found.gl_pathc};
}

}  // namespace

void Loader::read_file(const std::string& path) {
  if (++files_read_ > kMaxFiles) throw ConfigError(fmt::format("more than {} files", kMaxFiles));
  std::size_t number = 0;
  for (const auto& line : read_lines(path)) {
    const auto place = fmt::format("{}:{}", path, ++number);
    at(place, [&] { read_line(place, line); });
  }
}

void Loader::read_line(const std::string& place, std::string_view line) {
  constexpr std::string_view kSpaces = " \t\v\f";
  line.remove_prefix(std::min(line.find_first_not_of(kSpaces), line.size()));
  if (line.empty() || line.starts_with('#')) return;
  if (!is_utf8(line)) {
    warnings_.push_back(place +
                        " is not UTF-8, so its bytes may not be those that clients send; "
                        "save the file as UTF-8, or write such bytes as \"\\xE9\"");
  }

  const auto name = line.substr(0, line.find_first_of(kSpaces));
  std::vector<std::string> words;
  at(printable_name(name), [&] { words = syntax::split(line.substr(name.size())); });
  apply(name, words);
  if (protocol::equals_ignoring_case(name, "user") && !settings_.users.empty())
    settings_.users.back().place = place;
}

bool Loader::is_default(std::string_view variable) {
  return variable.starts_with(kDefaultPrefix);
}

void Loader::read_variable(std::string_view variable) {
  const auto equals = variable.find('=');
  if (!variable.starts_with(kVariablePrefix) || equals == std::string_view::npos) return;
  const auto variable_name = variable.substr(0, equals);
  const auto value = variable.substr(equals + 1);
  const auto prefix = is_default(variable) ? kDefaultPrefix : kVariablePrefix;
  const auto name = replaced(protocol::to_lower(variable_name.substr(prefix.size())), '_', '-');
  const auto place = "variable " + printable_name(variable_name);
  const auto* directive = find_directive(name);

  // Other programs set variables too, so one that is not meant for Cairn must not stop it.
  if (is_service_link(variable_name, value)) {
    warnings_.push_back(place + " is ignored: it holds a link to a service, not a port");
  } else if (directive != nullptr) {
    at(place, [&] { at(directive->name, [&] { directive->value.parse(settings_, value); }); });
  } else if (name == kInclude) {
    at(place, [&] { include(std::string(value)); });
  } else {
    warnings_.push_back(place + " is ignored: " + unknown_directive(name));
  }
}

void Loader::read_flag(std::string_view name, const std::vector<std::string>& words) {
  if (!std::exchange(has_read_flag_, true)) grown_.clear();
  at("flag --" + printable_name(name), [&] { apply(name, words); });
}

void Loader::apply(std::string_view name, std::span<const std::string> words) {
  if (protocol::equals_ignoring_case(name, kInclude)) {
    return at(kInclude, [&] { include(only_word(words)); });
  }
  const auto* directive = find_directive(name);
  if (directive == nullptr) throw ConfigError(unknown_directive(name));
  const auto& value = directive->value;
  at(directive->name, [&] {
    std::string text = value_text(value, words);
    if (value.words == WordCount::growing_list && !text.empty() &&
        !grown_.insert(directive).second) {
      text = value.print(settings_) + ' ' + text;
    }
    value.parse(settings_, text);
  });
}

void Loader::include(const std::string& pattern) {
  if (include_depth_ == kMaxIncludeDepth) {
    throw ConfigError(
        fmt::format("nested more than {} deep; does a file include itself?", kMaxIncludeDepth));
  }
  ++include_depth_;
  for (const auto& path : files_matching(syntax::Path::parse(pattern))) read_file(path);
  --include_depth_;
}

}  // namespace cairn::server
