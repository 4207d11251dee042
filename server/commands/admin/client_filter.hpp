#pragma once

#include <functional>
#include <map>
#include <string>
#include <string_view>

#include "server/table/command.hpp"

namespace cairn::server {

class AdminContext;
class Session;

// Which clients CLIENT LIST and CLIENT KILL mean: those that pass all the given conditions.
//
//   const ClientFilter filter(ctx, args, ClientFilter::Caller::skipped);  // TYPE normal NOT-DB 0
//   if (filter.matches(session)) ...
//
// It refers to the request's words, and so must not outlive the command.
class ClientFilter {
 public:
  using Test = std::function<bool(const Session&)>;
  // What becomes of the client that asks, unless SKIPME is given.
  enum class Caller : bool { included, skipped };

  // Throws CommandError.
  ClientFilter(const AdminContext& ctx, Args args, Caller caller);

  static bool is_keyword(std::string_view word);
  bool matches(const Session& session) const;

 private:
  std::map<std::string, Test> tests_;  // by keyword, since a repeated one replaces the earlier
};

}  // namespace cairn::server
