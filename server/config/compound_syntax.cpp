#include "server/config/compound_syntax.hpp"

#include <algorithm>
#include <utility>

#include <fmt/format.h>

#include "protocol/numbers.hpp"
#include "protocol/words.hpp"
#include "server/config/config_error.hpp"
#include "server/config/syntax.hpp"

namespace cairn::server::syntax {
namespace {

constexpr std::string_view kClassesInA = "g$lshzxetd";
constexpr std::string_view kEveryLetter = "g$lshzxetdanocKEm";
// Redis 8's classes for subkeys. They are refused, since a program that waits for such events would
// keep stale data.
constexpr std::string_view kClassesNotSent = "STIV";

OutputLimit& class_named(OutputLimits& limits, const std::string& text) {
  const std::string name = protocol::to_lower(text);
  if (name == "normal") return limits.normal;
  if (name == "replica" || name == "slave") return limits.replica;
  if (name == "pubsub") return limits.pubsub;
  throw ConfigError("Invalid client class specified in buffer limit configuration.");
}

}  // namespace

std::string EventClasses::parse(std::string_view text) {
  const auto has = [&](char letter) { return text.find(letter) != std::string_view::npos; };
  if (const std::size_t at = text.find_first_of(kClassesNotSent); at != std::string_view::npos)
    throw ConfigError(
        fmt::format("Cairn does not send the subkey events of the class '{}'", text[at]));
  if (text.find_first_not_of(std::string(kEveryLetter) + 'A') != std::string_view::npos) {
    throw ConfigError("Invalid event class character. Use 'Ag$lshzxeKEtmdnoc'.");
  }
  std::string letters;
  for (const char letter : kEveryLetter) {
    if (has(letter) || (has('A') && std::ranges::count(kClassesInA, letter) > 0)) letters += letter;
  }
  return letters;
}

std::string EventClasses::print(const std::string& letters) {
  return letters.starts_with(kClassesInA) ? 'A' + letters.substr(kClassesInA.size()) : letters;
}

std::int64_t MemoryOrShare::parse(std::string_view text) {
  return text.ends_with('%') ? -Integer{0, 100}.parse(text.substr(0, text.size() - 1))
                             : Memory{}.parse(text);
}

std::string MemoryOrShare::print(std::int64_t value) {
  return value < 0 ? fmt::format("{}%", -value) : std::to_string(value);
}

std::vector<double> Percentiles::parse(std::string_view text) {
  std::vector<double> values;
  for (const std::string& word : List{{}, "N", 100, "the limit is 100 percentiles"}.parse(text)) {
    values.push_back(protocol::parse_double(word).value_or(-1));
    if (values.back() < 0 || values.back() > 100)
      throw ConfigError("each percentile must be between 0 and 100");
  }
  return values;
}

std::string Percentiles::print(const std::vector<double>& values) {
  return fmt::format("{:g}", fmt::join(values, " "));
}

std::vector<std::string> ShutdownOptions::parse(std::string_view text) {
  // Valkey's `safe` and `failover` ask for nothing more: a cluster has no votes to lose, and a
  // primary that stops always makes way for its replica.
  const Choice options{{"default", "save", "nosave", "now", "force", "safe", "failover"}};
  std::vector<std::string> words = split(text);
  for (std::string& word : words) word = options.print(options.parse(word));
  if (std::ranges::count(words, "save") != 0 && std::ranges::count(words, "nosave") != 0) {
    throw ConfigError("shutdown options SAVE and NOSAVE can't be used simultaneously");
  }
  return words;
}

std::optional<HostAndPort> Primary::parse(std::string_view text) {
  const auto words = split(text);
  if (words.empty()) return std::nullopt;
  if (words.size() != 2) throw ConfigError("wrong number of arguments; it takes a host and a port");
  if (protocol::to_lower(words[0]) == "no" && protocol::to_lower(words[1]) == "one")
    return std::nullopt;
  return HostAndPort{words[0], static_cast<int>(Integer{0, 65535}.parse(words[1]))};
}

std::string Primary::print(const std::optional<HostAndPort>& primary) {
  return primary ? List::print({primary->host, std::to_string(primary->port)}) : "";
}

std::vector<SavePoint> parse_save_points(std::string_view text) try {
  const auto words = split(text);
  std::vector<SavePoint> points;
  for (std::size_t at = 0; at < words.size(); at += 2) {
    const auto changes = Integer{}.parse(at + 1 < words.size() ? words[at + 1] : "");
    points.push_back(
        {std::chrono::seconds(Integer{1}.parse(words[at])), static_cast<std::uint64_t>(changes)});
  }
  return points;
} catch (const ConfigError&) {
  throw ConfigError("Invalid save parameters");
}

std::string print_save_points(const std::vector<SavePoint>& points) {
  std::string text;
  for (const auto& [time, changes] : points) {
    text += fmt::format("{}{} {}", text.empty() ? "" : " ", time.count(), changes);
  }
  return text;
}

void parse_output_limits(OutputLimits& limits, std::string_view text) {
  const auto words = split(text);
  if (words.empty() || words.size() % 4 != 0) {
    throw ConfigError("Wrong number of arguments in buffer limit configuration.");
  }
  for (std::size_t at = 0; at < words.size(); at += 4) {
    OutputLimit& limit = class_named(limits, words[at]);
    try {
      limit.hard = Memory{}.parse(words[at + 1]);
      limit.soft = Memory{}.parse(words[at + 2]);
      limit.soft_time = std::chrono::seconds(Seconds{}.parse(words[at + 3]));
    } catch (const ConfigError&) {
      throw ConfigError(
          "Error in hard, soft or soft_seconds setting in buffer limit configuration.");
    }
  }
}

std::string print_output_limits(const OutputLimits& limits) {
  const auto print = [](const OutputLimit& limit) {
    return fmt::format("{} {} {}", limit.hard, limit.soft, limit.soft_time.count());
  };
  return fmt::format("normal {} slave {} pubsub {}", print(limits.normal), print(limits.replica),
                     print(limits.pubsub));
}

}  // namespace cairn::server::syntax
