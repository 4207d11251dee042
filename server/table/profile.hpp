#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "plugins/host/description.hpp"
#include "server/table/categories.hpp"

namespace cairn::plugins {
struct Registration;
}

namespace cairn::server {

// What COMMAND INFO and COMMAND DOCS report about one command, built in or from a plugin.
//
//   const Profile get = profile_of(*table.find("get"));
//   write_info(reply, get);
//
// It points into the row or the registration that it was made from. Any thread may make one.
struct Profile {
  std::string name;  // in lower case
  int arity = 0;
  std::vector<std::string_view> flags;
  std::vector<std::string_view> categories;
  std::vector<KeySpec> keys;
  std::string_view plugin;  // the plugin's name; empty for a built-in command
  plugins::CommandDocs docs;
  std::vector<Profile> subcommands;
};

Profile profile_of(const Command& command);
Profile profile_of(const plugins::Registration& custom);
std::vector<KeySpec> keys_of(const plugins::Registration& custom);

Categories categories_of(const plugins::Registration& custom);

// The first key, last key and step of COMMAND INFO, for clients that predate key specifications.
struct KeyRange {
  int first = 0;
  int last = 0;
  int step = 0;
  bool complete = true;  // if not, the command has "movable keys"
};

KeyRange range_of(const std::vector<KeySpec>& keys);

}  // namespace cairn::server
