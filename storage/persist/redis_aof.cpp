#include "storage/persist/redis_aof.hpp"

#include <algorithm>
#include <limits>
#include <map>
#include <optional>
#include <utility>

#include <fmt/core.h>

#include "protocol/request_parser.hpp"
#include "storage/persist/format_error.hpp"

namespace cairn::storage::aof {
namespace {

// Each line is pairs of words: file appendonly.aof.1.base.rdb seq 1 type b
std::vector<std::string> read_manifest(std::string_view text, const std::string& folder) {
  std::vector<std::string> files;
  for (std::size_t offset = 0; offset < text.size();) {
    const std::string_view line = text.substr(offset, text.find('\n', offset) - offset);
    const std::size_t start = std::exchange(offset, offset + line.size() + 1);
    const auto words = protocol::split_words(line);
    if (line.starts_with('#') || (words && words->empty())) continue;
    std::map<std::string, std::string> fields;
    for (std::size_t i = 0; words && i + 1 < words->size(); i += 2) {
      fields[(*words)[i]] = (*words)[i + 1];
    }
    const std::string& name = fields["file"];
    const std::string& type = fields["type"];
    if (name.empty() || name.find('/') != std::string::npos ||
        (type != "b" && type != "i" && type != "h")) {
      throw FormatError("the manifest has a malformed line", start);
    }
    if (type == "h") continue;  // history, which a base has replaced
    files.insert(type == "b" ? files.begin() : files.end(), fmt::format("{}/{}", folder, name));
  }
  if (files.empty()) throw FormatError("the manifest lists no files", 0);
  return files;
}

}  // namespace

std::vector<std::string> find_files(Directory& directory, const std::string& folder,
                                    const std::string& name) {
  const std::string manifest = fmt::format("{}/{}.manifest", folder, name);
  if (directory.has(manifest)) {
    return in_file(directory.path(manifest),
                   [&] { return read_manifest(*directory.read(manifest), folder); });
  }
  if (directory.has(name)) return {name};
  if (directory.list(folder).empty()) return {};
  throw std::runtime_error(
      fmt::format("{} is missing, so the files beside it cannot be read; set appendfilename to "
                  "Redis's, or move them away",
                  directory.path(manifest)));
}

std::uint64_t read_commands(std::string_view bytes, std::uint64_t offset,
                            absl::FunctionRef<void(protocol::Words, std::uint64_t)> visit) {
  constexpr protocol::RequestLimits kNoLimits{std::numeric_limits<std::int64_t>::max() / 2};
  protocol::RequestParser parser;
  protocol::ParsedWords words;
  std::optional<std::vector<std::pair<protocol::OwnedWords, std::uint64_t>>> queued;
  std::uint64_t whole = offset;
  while (offset < bytes.size()) {
    const std::string_view rest = bytes.substr(offset);
    std::size_t size = 0;
    words.clear();
    try {
      if (rest[0] != '#' && rest[0] != '*') throw FormatError("no command starts here", offset);
      size = rest[0] == '#' ? rest.find('\n') + 1 : parser.parse(rest, kNoLimits, words);
    } catch (const protocol::ProtocolError& error) {
      throw FormatError(error.what(), offset);
    }
    if (size == 0) break;
    const auto is = [&](auto name) { return protocol::equals_ignoring_case(words.views[0], name); };
    if (words.views.empty()) {
      // An annotation, such as a timestamp.
    } else if (!queued && is("MULTI")) {
      queued.emplace();
    } else if (!queued) {
      visit(words.views, offset);
    } else if (is("EXEC")) {
      for (const auto& [command, at] : *queued) visit(command.words(), at);
      queued.reset();
    } else {
      queued->emplace_back(words.views, offset);
    }
    offset += size;
    if (!queued) whole = offset;
  }
  return whole;
}

}  // namespace cairn::storage::aof
