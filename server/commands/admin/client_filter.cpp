#include "server/commands/admin/client_filter.hpp"

#include <algorithm>
#include <chrono>
#include <set>
#include <utility>

#include <fmt/core.h>

#include "server/clients/acl/users.hpp"
#include "server/clients/sessions/session.hpp"
#include "server/execution/admin_context.hpp"
#include "server/execution/executor.hpp"
#include "server/table/arguments.hpp"

namespace cairn::server {
namespace {

using Test = ClientFilter::Test;

constexpr std::string_view kNegation = "NOT-";

// One condition of a request, while it is parsed.
struct Clause {
  const AdminContext& ctx;
  std::string_view keyword;  // in upper case, with any NOT-
  std::string_view value;
  Options& rest;
};

Test by_id(const Clause& clause) {
  const auto to_id = [](std::string_view text) {
    return to_count(text, "ERR client-id should be greater than 0", 1);
  };
  std::set<std::uint64_t> ids{to_id(clause.value)};
  while (!clause.rest.done() && protocol::parse_integer(clause.rest.rest()[0]))
    ids.insert(to_id(clause.rest.next()));
  return [ids = std::move(ids)](const Session& client) { return ids.contains(client.id); };
}

std::string_view type_of(const Session& client) {
  if (client.role == Session::Role::replica) return "replica";
  if (client.role == Session::Role::primary) return "master";
  return client.subscriptions.any() ? "pubsub" : "normal";
}

Test by_type(const Clause& clause) {
  std::string type = protocol::to_lower(clause.value);
  if (type == "slave") type = "replica";
  if (type == "primary") type = "master";
  if (type != "normal" && type != "pubsub" && type != "master" && type != "replica")
    throw CommandError(fmt::format("ERR Unknown client type '{}'", clause.value));
  return [type](const Session& client) { return type_of(client) == type; };
}

template <std::string Peer::* End>
Test by_address(const Clause& clause) {
  return [address = clause.value](const Session& client) { return client.peer.*End == address; };
}

Test by_ip(const Clause& clause) {
  return [ip = clause.value](const Session& client) {
    std::string_view host = client.peer.address;
    host = host.substr(0, host.rfind(':'));
    return (host.starts_with('[') ? host.substr(1, host.size() - 2) : host) == ip;
  };
}

// An empty text matches no client, so that an unset variable in a script closes no connections.
template <Session::Label Which>
Test by_label(const Clause& clause) {
  return [text = clause.value](const Session& client) {
    return !text.empty() && client.label(Which) == text;
  };
}

Test by_user(const Clause& clause) {
  if (!clause.ctx.executor.permissions.users().find(clause.value))
    throw CommandError(fmt::format("ERR No such user '{}'", clause.value));
  return [name = clause.value](const Session& client) {
    return client.label(Session::Label::user) == name;
  };
}

std::int64_t to_number_of(std::string_view what, std::string_view text) {
  return to_integer(text, fmt::format("ERR {} is not an integer or out of range", what).c_str());
}

template <std::chrono::seconds (Session::*Time)() const>
Test by_time(const Clause& clause) {
  const std::string what = protocol::to_lower(clause.keyword);
  const std::chrono::seconds least(to_number_of(what, clause.value));
  if (least.count() <= 0) throw CommandError(fmt::format("ERR {} should be greater than 0", what));
  return [least](const Session& client) { return (client.*Time)() >= least; };
}

Test by_database(const Clause& clause) {
  const std::int64_t db = to_number_of(clause.keyword, clause.value);
  if (db < 0 || std::cmp_greater_equal(db, clause.ctx.databases())) {
    throw CommandError(fmt::format("ERR {} number should be between 0 and {}", clause.keyword,
                                   clause.ctx.databases() - 1));
  }
  return [db](const Session& client) { return std::cmp_equal(client.db.get(), db); };
}

// Passes a client that has all of the clause's letters.
Test by_letters(const Clause& clause, std::string_view what, std::string_view known,
                std::string (Session::*letters_of)() const) {
  if (clause.value.find_first_not_of(known) != std::string_view::npos) {
    throw CommandError(fmt::format(
        "ERR Unknown {} found in the {} filter: {}", what,
        clause.keyword.starts_with(kNegation) ? clause.keyword : "provided", clause.value));
  }
  return [wanted = clause.value, letters_of](const Session& client) {
    return wanted.find_first_not_of((client.*letters_of)()) == std::string_view::npos;
  };
}

Test by_flags(const Clause& clause) {
  // Valkey's, of which Session::flags() gives some.
  return by_letters(clause, "flags", "ABEIMNOPRSTUbcdeirtux", &Session::flags);
}

Test by_capabilities(const Clause& clause) {
  return by_letters(clause, "capa", "r", &Session::capabilities);
}

Test all_but(const Session* skipped) {
  return [skipped](const Session& client) { return &client != skipped; };
}

Test by_caller(const Clause& clause) {
  const bool skips = Options({&clause.value, 1}).choice({"NO", "YES"}) == 1;
  return all_but(skips ? &clause.ctx.session : nullptr);
}

struct Criterion {
  std::string_view keyword;
  Test (*parse)(const Clause&);
  bool may_be_negated = true;
};

constexpr Criterion kCriteria[] = {
    {"ID", by_id},
    {"TYPE", by_type},
    {"USER", by_user},
    {"ADDR", by_address<&Peer::address>},
    {"LADDR", by_address<&Peer::local_address>},
    {"IP", by_ip},
    {"NAME", by_label<Session::Label::name>},
    {"LIB-NAME", by_label<Session::Label::library_name>},
    {"LIB-VER", by_label<Session::Label::library_version>},
    {"DB", by_database},
    {"FLAGS", by_flags},
    {"CAPA", by_capabilities},
    {"MAXAGE", by_time<&Session::age>, false},
    {"IDLE", by_time<&Session::idle_time>, false},
    {"SKIPME", by_caller, false},
};

// `keyword` is in upper case. Null if it is unknown.
const Criterion* find_criterion(std::string_view keyword) {
  const bool is_negated = keyword.starts_with(kNegation);
  if (is_negated) keyword.remove_prefix(kNegation.size());
  const Criterion* found = std::ranges::find(kCriteria, keyword, &Criterion::keyword);
  return found != std::end(kCriteria) && (found->may_be_negated || !is_negated) ? found : nullptr;
}

}  // namespace

ClientFilter::ClientFilter(const AdminContext& ctx, Args args, Caller caller) {
  if (caller == Caller::skipped) tests_["SKIPME"] = all_but(&ctx.session);
  for (Options options(args); !options.done();) {
    const std::string keyword = protocol::to_upper(options.next());
    const Criterion* criterion = find_criterion(keyword);
    if (criterion == nullptr) throw syntax_error();
    const Test test = criterion->parse({ctx, keyword, options.next(), options});
    tests_[keyword] = keyword.starts_with(kNegation) ? Test(std::not_fn(test)) : test;
  }
}

bool ClientFilter::is_keyword(std::string_view word) {
  return find_criterion(protocol::to_upper(word)) != nullptr;
}

bool ClientFilter::matches(const Session& session) const {
  return std::ranges::all_of(tests_, [&](const auto& each) { return each.second(session); });
}

}  // namespace cairn::server
