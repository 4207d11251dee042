#include "server/services/scripting/script.hpp"

#include <openssl/sha.h>

#include <algorithm>
#include <array>
#include <ranges>
#include <utility>

#include <fmt/format.h>

#include "protocol/error.hpp"
#include "protocol/words.hpp"

namespace cairn::server {
namespace {

using protocol::CommandError;

constexpr std::string_view kShebang = "#!";

// In the order of their bits.
constexpr auto kFlagNames = std::to_array<std::string_view>(
    {"no-writes", "allow-oom", "allow-stale", "no-cluster", "allow-cross-slot-keys"});

std::vector<std::string> shebang_words(std::string_view source, const char* if_no_line,
                                       const char* if_malformed) {
  const std::size_t end = source.find('\n');
  if (end == std::string_view::npos) throw CommandError(if_no_line);
  auto words = protocol::split_words(source.substr(0, end));
  if (!words || words->empty()) throw CommandError(if_malformed);
  return std::move(*words);
}

ScriptFlags read_flags(std::string_view source) {
  constexpr std::string_view kOption = "flags=";
  const auto words =
      shebang_words(source, "ERR Invalid script shebang", "ERR Invalid engine in script shebang");
  if (protocol::to_lower(words[0]) != "#!lua")
    throw CommandError("ERR Unexpected engine in script shebang: " + words[0]);
  ScriptFlags flags;
  for (const std::string& word : std::span(words).subspan(1)) {
    if (!word.starts_with(kOption)) throw CommandError("ERR Unknown lua shebang option: " + word);
    for (const auto part : std::views::split(std::string_view(word).substr(kOption.size()), ',')) {
      const std::string name(part.begin(), part.end());
      if (!flags.add(name)) throw CommandError("ERR Unexpected flag in script shebang: " + name);
    }
  }
  return flags;
}

}  // namespace

bool ScriptFlags::add(std::string_view name) {
  const auto found = std::ranges::find(kFlagNames, name);
  if (found != kFlagNames.end()) bits |= 1U << (found - kFlagNames.begin());
  return found != kFlagNames.end();
}

std::vector<std::string_view> ScriptFlags::names() const {
  std::vector<std::string_view> found;
  for (std::size_t bit = 0; bit < kFlagNames.size(); ++bit) {
    if (has(1U << bit)) found.push_back(kFlagNames.at(bit));
  }
  return found;
}

std::string sha1(std::string_view text) {
  std::array<unsigned char, SHA_DIGEST_LENGTH> digest{};
  SHA1(reinterpret_cast<const unsigned char*>(text.begin()), text.size(), digest.data());
  return fmt::format("{:02x}", fmt::join(digest, ""));
}

Script::Script(std::string_view text) : source(text), digest(sha1(text)) {
  if (text.starts_with(kShebang)) flags = read_flags(text);
}

Library::Library(std::string_view text) : source(text) {
  constexpr std::string_view kOption = "name=";
  constexpr const char* kMalformed = "ERR Invalid library metadata";
  if (!text.starts_with(kShebang)) throw CommandError("ERR Missing library metadata");
  const auto words = shebang_words(text, kMalformed, kMalformed);
  std::optional<std::string> given;
  for (const std::string& word : std::span(words).subspan(1)) {
    if (!protocol::to_lower(word).starts_with(kOption)) {
      throw CommandError("ERR Invalid metadata value given: " + word);
    }
    if (std::exchange(given, word.substr(kOption.size()))) {
      throw CommandError("ERR Invalid metadata value, name argument was given multiple times");
    }
  }
  if (!given) throw CommandError("ERR Library name was not given");
  name = *given;
  check_library_name(name);
  if (const std::string engine = words[0].substr(kShebang.size());
      protocol::to_lower(engine) != "lua") {
    throw CommandError(fmt::format("ERR Engine '{}' not found", engine));
  }
}

void check_library_name(std::string_view name) {
  const auto is_allowed = [](unsigned char c) {
    return c == '_' || (c < 128 && std::isalnum(c) != 0);
  };
  if (!name.empty() && std::ranges::all_of(name, is_allowed)) return;
  throw CommandError(
      "ERR Library names can only contain letters, numbers, or underscores(_) and must be at least "
      "one character long");
}

std::string_view without_shebang(std::string_view source) {
  return source.starts_with(kShebang) ? source.substr(source.find('\n')) : source;
}

}  // namespace cairn::server
