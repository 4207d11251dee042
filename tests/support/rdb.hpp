#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

// Writes the RDB format apart from the server's code, in the encodings of every age.
//
//   client("RESTORE", "k", 0, rdb::payload(13, rdb::string(rdb::ziplist({"f", "v"}))));
namespace cairn::test::rdb {

using Items = std::vector<std::string>;

std::string little_endian(std::uint64_t number, std::size_t bytes);
std::string length(std::uint64_t number);
std::string string(std::string_view text);
// Their count, divided by `each`, and then the strings.
std::string strings(const Items& items, std::size_t each = 1);

// Items that are integers get the smallest form that holds them.
std::string ziplist(const Items& items);
std::string listpack(const Items& items);
std::string zipmap(const Items& items);
std::string intset(const std::vector<std::int64_t>& members, std::size_t width);

std::string key(int type, std::string_view name, std::string_view value);
std::string file(int version, std::string_view contents);
// As DUMP gives it.
std::string payload(int type, std::string_view value, int version = 10);

}  // namespace cairn::test::rdb
