#pragma once

#include <cstdint>
#include <string_view>
#include <vector>

#include "server/table/command.hpp"

// Classifies commands: by group for COMMAND DOCS and the manual, and by category for ACL rules.
//
//   category_names(categories_of(get));  // "@read", "@string", "@fast"
//
// Any thread may call these.
namespace cairn::server {

// The ACL categories, in the order in which Redis lists them.
enum class Category : std::uint8_t {
  keyspace,
  read,
  write,
  set,
  sorted_set,
  list,
  hash,
  string,
  bitmap,
  hyperloglog,
  geo,
  stream,
  pubsub,
  admin,
  fast,
  slow,
  blocking,
  dangerous,
  connection,
  transaction,
  scripting,
  json,
  bloom,
};

using Categories = std::uint32_t;  // one bit for each Category

constexpr Categories only(Category category) {
  return 1U << static_cast<unsigned>(category);
}

Categories categories_of(const Command& command);
std::vector<std::string_view> category_names(Categories categories);

// Looks a category up by its name without the @, ignoring case. Returns 0 for an unknown name.
Categories category_named(std::string_view name);

// The group's name as COMMAND DOCS spells it.
std::string_view name_of(Group group);

}  // namespace cairn::server
