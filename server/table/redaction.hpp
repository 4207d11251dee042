#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>
#include <vector>

#include "protocol/words.hpp"

namespace cairn::server {

class CommandTable;

// A copy of a command's arguments, from which its row's `redact` function removes the secrets:
//
//   void redact_hello(Redaction& args) { args.hide_after("AUTH", 2); }
//
// The request may be malformed or cut short, so an index past its end is no error.
class Redaction {
 public:
  // `request` as MONITOR and the command logs may show it.
  static std::vector<std::string_view> of(protocol::Words request, const CommandTable& table);

  protocol::Words words() const { return args_; }

  void hide(std::size_t from, std::size_t count = SIZE_MAX);
  // Hides `count` arguments after each one that is `keyword`.
  void hide_after(std::string_view keyword, std::size_t count);
  // The arguments from this index on are another request, which its own row then redacts.
  void request_at(std::size_t index);

 private:
  explicit Redaction(std::span<std::string_view> args) : args_(args) {}

  std::span<std::string_view> args_;
  std::span<std::string_view> inner_request_;
};

}  // namespace cairn::server
