#include "server/config/syntax.hpp"

#include <algorithm>
#include <array>
#include <cctype>
#include <charconv>
#include <optional>
#include <span>
#include <utility>

#include <fmt/format.h>

#include "protocol/numbers.hpp"
#include "protocol/words.hpp"
#include "server/config/config_error.hpp"

namespace cairn::server::syntax {
namespace {

using protocol::equals_ignoring_case;

struct Unit {
  std::string_view suffix;
  std::int64_t factor;
};

constexpr auto kTimeUnits = std::to_array<Unit>({{"", 1}, {"ms", 1}, {"s", 1000}});
constexpr auto kMemoryUnits = std::to_array<Unit>({
    {"", 1},
    {"b", 1},
    {"k", 1'000},
    {"m", 1'000'000},
    {"g", 1'000'000'000},
    {"kb", 1 << 10},
    {"mb", 1 << 20},
    {"gb", 1 << 30},
});

[[noreturn]] void out_of_range(const Integer& range) {
  throw ConfigError(
      fmt::format("argument must be between {} and {} inclusive", range.min, range.max));
}

std::int64_t within(const Integer& range, std::int64_t value) {
  if (value < range.min || value > range.max) out_of_range(range);
  return value;
}

// Reads digits and a unit. Gives nothing if `text` has another form.
std::optional<std::int64_t> parse_quantity(std::string_view text, std::span<const Unit> units,
                                           const Integer& range) {
  std::uint64_t count = 0;
  const auto [digits_end, error] = std::from_chars(text.begin(), text.end(), count);
  if (error == std::errc::invalid_argument) return std::nullopt;

  const std::string_view suffix(digits_end, text.end());
  for (const auto& unit : units) {
    if (!equals_ignoring_case(suffix, unit.suffix)) continue;
    if (error != std::errc{} || std::cmp_greater(count, range.max / unit.factor)) {
      out_of_range(range);
    }
    return within(range, static_cast<std::int64_t>(count) * unit.factor);
  }
  return std::nullopt;
}

}  // namespace

std::int64_t Integer::parse(std::string_view text) const {
  if (const auto value = protocol::parse_integer(text)) return within(*this, *value);
  throw ConfigError("argument couldn't be parsed into an integer");
}

std::int64_t Milliseconds::parse(std::string_view text) const {
  if (const auto value = parse_quantity(text, kTimeUnits, *this)) return *value;
  throw ConfigError("argument must be a duration, such as 1500, 1500ms or 2s");
}

std::int64_t Memory::parse(std::string_view text) const {
  if (const auto value = parse_quantity(text, kMemoryUnits, *this)) return *value;
  throw ConfigError("argument must be a memory value");
}

double Probability::parse(std::string_view text) {
  const double value = protocol::parse_double(text).value_or(0);
  if (value <= 0 || value >= 1) throw ConfigError("argument must be a number between 0 and 1");
  return value;
}

std::string Probability::print(double value) {
  return fmt::to_string(value);
}

unsigned Permissions::parse(std::string_view text) {
  unsigned value = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), value, 8);
  if (error != std::errc{} || end != text.end()) {
    throw ConfigError("argument couldn't be parsed as an octal number");
  }
  if (value > 0777) throw ConfigError("argument must be between 0 and 777 inclusive");
  return value;
}

std::string Permissions::print(unsigned value) {
  return fmt::format("{:o}", value);
}

bool YesNo::parse(std::string_view text) {
  if (equals_ignoring_case(text, "yes")) return true;
  if (equals_ignoring_case(text, "no")) return false;
  throw ConfigError("argument must be 'yes' or 'no'");
}

std::size_t Choice::parse(std::string_view text) const {
  for (std::size_t i = 0; i < names.size(); ++i) {
    if (equals_ignoring_case(text, names[i])) return i;
  }
  throw ConfigError(
      fmt::format("argument(s) must be one of the following: {}", fmt::join(names, ", ")));
}

std::string Choice::hint() const {
  return fmt::format("{}", fmt::join(names, "|"));
}

std::string Path::parse(std::string_view text) {
  // The system would end the path there, and so open another file.
  if (text.find('\0') != std::string_view::npos) throw ConfigError("a path cannot hold a NUL byte");
  return std::string(text);
}

std::string FileName::parse(std::string_view text) {
  if (text.empty() || text == "." || text == ".." || text.find('/') != std::string_view::npos) {
    throw ConfigError("it must be a name inside dir, and not a path");
  }
  if (text.starts_with("cairn-0") || text.starts_with("cairn-registrations")) {
    throw ConfigError("that name is kept for the server's other files");
  }
  return Path::parse(text);
}

std::vector<std::string> List::parse(std::string_view text) const {
  auto words = split(text);
  if (words.size() > max) throw ConfigError(std::string(too_many));
  return words;
}

std::string List::print(const std::vector<std::string>& value) {
  std::string text;
  for (const std::string& word : value) {
    const std::string quoted = protocol::quote(word);
    const bool is_plain = !word.empty() && quoted.size() == word.size() + 2 &&
                          word.find_first_of(" '") == std::string::npos;
    if (!text.empty()) text += ' ';
    text += is_plain ? word : quoted;
  }
  return text;
}

std::vector<std::string> split(std::string_view text) {
  if (auto words = protocol::split_words(text)) return std::move(*words);
  throw ConfigError("unbalanced quotes: a quote must be closed, and followed by a space");
}

bool HostName::is_valid(std::string_view text) {
  constexpr std::size_t kLongest = 255;
  return text.size() <= kLongest && std::ranges::all_of(text, [](unsigned char letter) {
           return std::isalnum(letter) != 0 ||
                  std::string_view(".-_:%").find(static_cast<char>(letter)) !=
                      std::string_view::npos;
         });
}

std::string HostName::parse(std::string_view text) {
  if (is_valid(text)) return std::string(text);
  throw ConfigError("a host's name has at most 255 letters, digits, dots and hyphens");
}

std::vector<std::string> Urls::parse(std::string_view text) {
  std::string spaced(text);
  std::ranges::replace(spaced, ',', ' ');
  std::vector<std::string> urls = split(spaced);
  for (std::string& url : urls) {
    if (url.find("://") == std::string::npos) url.insert(0, "http://");
    if (url.ends_with('/')) url.pop_back();
    std::string host = url.substr(std::min(url.find(':') + 3, url.size()));
    std::erase_if(host, [](char letter) { return letter == '[' || letter == ']'; });
    const bool is_http = url.starts_with("http://") || url.starts_with("https://");
    // It is not quoted, since it may hold a password.
    if (!is_http || host.empty() || !HostName::is_valid(host))
      throw ConfigError("each URL is http:// or https://, a host and a port, and nothing else");
  }
  return urls;
}

}  // namespace cairn::server::syntax
