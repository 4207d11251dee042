#include "plugins/host/ledger.hpp"

#include <set>
#include <span>
#include <stdexcept>

#include <fmt/core.h>

#include "protocol/numbers.hpp"
#include "protocol/words.hpp"

namespace cairn::plugins {
namespace {

using protocol::quote;
using Line = std::span<const std::string>;

constexpr std::string_view kFirstLine = "cairn-registrations 1\n";

std::string text_of(const Ledger::Source& source) {
  std::string text = quote(source.plugin) + ' ' + quote(source.path);
  for (const std::string& arg : source.args) text += ' ' + quote(arg);
  return text;
}

Ledger::Source to_source(Line words) {
  return {words[0], words[1], {words.begin() + 2, words.end()}};
}

std::int64_t to_number(const std::string& word) {
  return protocol::parse_integer(word).value();
}

void read_line(Ledger& ledger, Line words) {
  constexpr std::size_t kWordsBeforeSource = 9;
  const std::string_view kind = words.empty() ? std::string_view() : words[0];
  if (kind == "next-id" && words.size() == 2) {
    ledger.next_id = to_number(words[1]);
  } else if (kind == "module" && words.size() >= 3) {
    ledger.modules.push_back(to_source(words.subspan(1)));
  } else if (kind == "command" && (words.size() == 3 || words.size() >= kWordsBeforeSource + 2)) {
    Ledger::Entry& entry = ledger.entries[protocol::to_lower(words[2])];
    entry = {words[2], to_number(words[1])};
    if (words.size() == 3) return;
    entry.origin = {.source = to_source(words.subspan(kWordsBeforeSource)),
                    .class_name = words[3],
                    .kind = static_cast<std::uint8_t>(to_number(words[4])),
                    .params = static_cast<int>(to_number(words[5])),
                    .expiry = to_number(words[6]),
                    .info_file = words[7],
                    .docs_file = words[8]};
  } else {
    throw std::bad_optional_access();
  }
}

}  // namespace

std::int64_t Ledger::enter(std::string_view name, std::optional<Origin> origin) {
  const auto [place, is_new] = entries.try_emplace(protocol::to_lower(name));
  Entry& entry = place->second;
  if (is_new) entry.id = next_id++;
  entry.name = name;
  if (origin) entry.origin = std::move(origin);
  return entry.id;
}

std::string Ledger::to_text() const {
  std::string text = fmt::format("{}next-id {}\n", kFirstLine, next_id);
  for (const Source& source : modules) text += "module " + text_of(source) + '\n';
  for (const auto& [unused, entry] : entries) {
    text += fmt::format("command {} {}", entry.id, quote(entry.name));
    if (const auto& from = entry.origin) {
      text += fmt::format(" {} {} {} {} {} {} {}", quote(from->class_name), from->kind,
                          from->params, from->expiry, quote(from->info_file),
                          quote(from->docs_file), text_of(from->source));
    }
    text += '\n';
  }
  return text;
}

Ledger Ledger::from_text(std::string_view text) {
  if (!text.starts_with(kFirstLine)) throw std::runtime_error("line 1 names no known version");
  Ledger ledger;
  std::size_t number = 2;
  try {
    for (std::size_t at = kFirstLine.size(); at < text.size(); ++number) {
      const std::string_view line = text.substr(at, text.find('\n', at) - at);
      read_line(ledger, protocol::split_words(line).value());
      at += line.size() + 1;
    }
  } catch (const std::bad_optional_access&) {
    throw std::runtime_error(fmt::format("line {} is malformed", number));
  }
  std::set<std::int64_t> ids;
  for (const auto& [name, entry] : ledger.entries) {
    if (entry.id >= 0 && entry.id < ledger.next_id && ids.insert(entry.id).second) continue;
    throw std::runtime_error(fmt::format("the id of {} is not its own", quote(name)));
  }
  return ledger;
}

}  // namespace cairn::plugins
