#include "support/rdb.hpp"

#include <charconv>
#include <optional>

#include <fmt/format.h>

namespace cairn::test::rdb {
namespace {

std::string byte(std::uint64_t number) {
  return little_endian(number, 1);
}

std::string big_endian(std::uint64_t number, std::size_t bytes) {
  const std::string reversed = little_endian(number, bytes);
  return {reversed.rbegin(), reversed.rend()};
}

std::string with_checksum(const std::string& bytes) {
  std::uint64_t crc = 0;
  for (const unsigned char next : bytes) {
    crc ^= next;
    for (int bit = 0; bit < 8; ++bit) crc = (crc >> 1) ^ ((crc & 1) * 0x95ac9329ac4bc9b5);
  }
  return bytes + little_endian(crc, 8);
}

std::optional<std::int64_t> integer_in(const std::string& item) {
  std::int64_t number = 0;
  std::from_chars(item.data(), item.data() + item.size(), number);
  return std::to_string(number) == item ? std::optional(number) : std::nullopt;
}

bool fits(std::int64_t number, std::size_t bits) {
  return number >> (bits - 1) == 0 || number >> (bits - 1) == -1;
}

// The length of a ziplist's last entry, or of a zipmap's next.
std::string short_or_long(std::size_t size) {
  return size < 254 ? byte(size) : byte(254) + little_endian(size, 4);
}

std::string ziplist_item(const std::string& item) {
  const auto number = integer_in(item);
  if (!number) return length(item.size()) + item;
  if (*number >= 0 && *number <= 12) return byte(0xf1 + *number);
  for (const auto& [tag, bytes] : {std::pair{0xfe, 1}, {0xc0, 2}, {0xf0, 3}, {0xd0, 4}}) {
    if (fits(*number, 8 * bytes)) return byte(tag) + little_endian(*number, bytes);
  }
  return byte(0xe0) + little_endian(*number, 8);
}

std::string listpack_item(const std::string& item) {
  const auto number = integer_in(item);
  if (!number && item.size() < 64) return byte(0x80 | item.size()) + item;
  if (!number && item.size() < 4096) return big_endian(0xe000 | item.size(), 2) + item;
  if (!number) return byte(0xf0) + little_endian(item.size(), 4) + item;
  if (*number >= 0 && *number < 128) return byte(*number);
  if (fits(*number, 13)) return big_endian(0xc000 | (*number & 0x1fff), 2);
  for (const std::size_t bytes : {2, 3, 4}) {
    if (fits(*number, 8 * bytes)) return byte(0xef + bytes) + little_endian(*number, bytes);
  }
  return byte(0xf4) + little_endian(*number, 8);
}

}  // namespace

std::string little_endian(std::uint64_t number, std::size_t bytes) {
  std::string out;
  for (; out.size() < bytes; number >>= 8) out += static_cast<char>(number);
  return out;
}

std::string length(std::uint64_t number) {
  if (number < 64) return byte(number);
  if (number < 16384) return big_endian(0x4000 | number, 2);
  return number >> 32 == 0 ? byte(0x80) + big_endian(number, 4)
                           : byte(0x81) + big_endian(number, 8);
}

std::string string(std::string_view text) {
  return length(text.size()).append(text);
}

std::string strings(const Items& items, std::size_t each) {
  std::string out = length(items.size() / each);
  for (const std::string& item : items) out += string(item);
  return out;
}

std::string ziplist(const Items& items) {
  constexpr std::size_t kHeader = 10;
  std::string body;
  std::size_t last = 0;
  for (const std::string& item : items) {
    const std::string entry = short_or_long(last) + ziplist_item(item);
    body += entry;
    last = entry.size();
  }
  return little_endian(kHeader + body.size() + 1, 4) +
         little_endian(kHeader + body.size() - last, 4) + little_endian(items.size(), 2) + body +
         byte(0xff);
}

std::string listpack(const Items& items) {
  std::string body;
  for (const std::string& item : items) {
    const std::string entry = listpack_item(item);
    const std::size_t size = entry.size();
    body += entry + (size < 128 ? byte(size) : byte(size >> 7) + byte(size | 128));
  }
  return little_endian(body.size() + 7, 4) + little_endian(items.size(), 2) + body + byte(0xff);
}

std::string zipmap(const Items& items) {
  std::string out = byte(items.size() / 2);
  for (std::size_t i = 0; i < items.size(); i += 2) {
    out += short_or_long(items[i].size()) + items[i];
    out += short_or_long(items[i + 1].size()) + byte(2) + items[i + 1] + "..";  // two spare bytes
  }
  return out + byte(0xff);
}

std::string intset(const std::vector<std::int64_t>& members, std::size_t width) {
  std::string out = little_endian(width, 4) + little_endian(members.size(), 4);
  for (const std::int64_t member : members) out += little_endian(member, width);
  return out;
}

std::string key(int type, std::string_view name, std::string_view value) {
  return (byte(type) + string(name)).append(value);
}

std::string file(int version, std::string_view contents) {
  const std::string bytes = fmt::format("REDIS{:04}{}\xff", version, contents);
  return version < 5 ? bytes : with_checksum(bytes);
}

std::string payload(int type, std::string_view value, int version) {
  return with_checksum(byte(type).append(value) + little_endian(version, 2));
}

}  // namespace cairn::test::rdb
