#include "server/config/text_file.hpp"

#include <iconv.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdint>
#include <filesystem>
#include <fstream>
#include <optional>
#include <system_error>
#include <utility>

#include <fmt/core.h>

#include "server/config/config_error.hpp"
#include "storage/persist/directory.hpp"

namespace cairn::server {
namespace {

using namespace std::string_view_literals;

constexpr std::string_view kByteOrderMark = "\xEF\xBB\xBF";

// Reads in pieces, because a pipe has no size to ask for.
std::string read_bytes(const std::string& path) {
  std::ifstream file(path, std::ios::binary);
  std::string bytes;
  std::array<char, 4096> piece{};
  while (file) {
    file.read(piece.data(), piece.size());
    bytes.append(piece.data(), static_cast<std::size_t>(file.gcount()));
    if (bytes.size() > kMaxTextFileSize) {
      throw ConfigError(fmt::format("it is larger than {} MiB", kMaxTextFileSize >> 20));
    }
  }
  if (!file.eof()) throw ConfigError(std::generic_category().message(errno));
  return bytes;
}

// The first character is a byte-order mark or ASCII, so its zero bytes tell the encoding.
const char* wide_encoding(std::string_view bytes) {
  if (bytes.size() >= 4 && bytes.substr(2, 2) == "\0\0"sv) return "UTF-32LE";
  if (bytes.starts_with("\0\0"sv)) return "UTF-32BE";
  if (bytes.starts_with("\xFF\xFE") || bytes.find('\0') == 1) return "UTF-16LE";
  if (bytes.starts_with("\xFE\xFF") || bytes.starts_with('\0')) return "UTF-16BE";
  return nullptr;
}

// Gives nothing if `bytes` are not in that encoding.
std::optional<std::string> to_utf8(std::string bytes, const char* encoding) {
  std::string text(2 * bytes.size(), '\0');  // two bytes become three at most
  char* in = bytes.data();
  char* out = text.data();
  std::size_t in_left = bytes.size();
  std::size_t out_left = text.size();

  iconv_t converter = iconv_open("UTF-8", encoding);
  if (reinterpret_cast<std::intptr_t>(converter) == -1) {
    throw ConfigError(fmt::format("this system cannot decode {}; save it as UTF-8", encoding));
  }
  iconv(converter, &in, &in_left, &out, &out_left);
  iconv_close(converter);
  if (in_left != 0) return std::nullopt;

  text.resize(text.size() - out_left);
  return text;
}

std::string decode(std::string bytes) {
  const char* encoding = wide_encoding(bytes);
  if (encoding == nullptr) return bytes;
  if (auto text = to_utf8(std::move(bytes), encoding)) return std::move(*text);
  throw ConfigError(fmt::format("it starts as {}, but is not valid in that encoding", encoding));
}

std::vector<std::string> split_lines(std::string_view text) {
  if (text.find('\0') != std::string_view::npos) throw ConfigError("it is not a text file");

  std::vector<std::string> lines;
  while (!text.empty()) {
    // Files that were joined have a mark at the start of each part.
    while (text.starts_with(kByteOrderMark)) text.remove_prefix(kByteOrderMark.size());
    const auto length = std::min(text.find_first_of("\r\n"), text.size());
    lines.emplace_back(text.substr(0, length));
    text.remove_prefix(length);
    if (text.starts_with('\r')) text.remove_prefix(1);
    if (text.starts_with('\n')) text.remove_prefix(1);
  }
  return lines;
}

}  // namespace

std::vector<std::string> read_lines(const std::string& path) {
  try {
    return split_lines(decode(read_bytes(path)));
  } catch (const ConfigError& error) {
    throw ConfigError(fmt::format("cannot read '{}': {}", path, error.what()));
  }
}

void write_lines(const std::string& path, const std::vector<std::string>& lines) try {
  namespace fs = std::filesystem;
  std::string text;
  for (const std::string& line : lines) text += line + '\n';
  if (text.size() > kMaxTextFileSize) throw std::system_error(EFBIG, std::generic_category());

  const fs::path target = fs::weakly_canonical(path);
  // It may hold passwords.
  const auto permissions = fs::exists(target) ? fs::status(target).permissions()
                                              : fs::perms::owner_read | fs::perms::owner_write;
  const auto folder = storage::open_directory(target.parent_path());
  storage::NewFile file(*folder, target.filename());
  fs::permissions(folder->path(file.temporary_name()), permissions);
  file.append(text);
  file.commit();
} catch (const std::system_error& error) {
  throw ConfigError(fmt::format("cannot write '{}': {}", path, error.code().message()));
}

bool is_utf8(std::string_view text) {
  return to_utf8(std::string(text), "UTF-8").has_value();
}

}  // namespace cairn::server
