#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <numeric>
#include <random>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "peers.hpp"
#include "support/test.hpp"

namespace cairn::test {
namespace {

// The positions in an element of COMMAND INFO.
enum Field : std::uint8_t { name, arity, flags, first, last, step, acl, tips, specs, subcommands };

// "config|get" as the words that start a request.
Command words_of(const std::string& command_name) {
  const std::size_t bar = command_name.find('|');
  if (bar == std::string::npos) return {command_name};
  return {command_name.substr(0, bar), command_name.substr(bar + 1)};
}

Value info_of(Client& client, const std::string& command_name) {
  return client("COMMAND", "INFO", command_name)[0];
}

Value docs_of(Client& client, const std::string& command_name) {
  return client("COMMAND", "DOCS", command_name)[1];
}

std::vector<Value> arguments_of(const Value& docs) {
  const Value* arguments = docs.find("arguments");
  return arguments != nullptr ? arguments->items : std::vector<Value>{};
}

bool has_flag(const Value& argument, const std::string& flag) {
  const Value* found = argument.find("flags");
  return found != nullptr && std::ranges::count(found->strings(), flag) != 0;
}

Value without_notes(Value key_specs) {
  for (Value& spec : key_specs.items) {
    if (spec[0] == "notes") spec.items.erase(spec.items.begin(), spec.items.begin() + 2);
  }
  return key_specs;
}

std::vector<std::string> shared_commands(Client& cairn, Client& redis) {
  auto names = cairn("COMMAND", "LIST").strings();
  std::erase_if(names, [&](const std::string& each) { return info_of(redis, each).is_null(); });
  REQUIRE(names.size() > 10);
  return names;
}

// Makes up a well-formed request from the arguments of COMMAND DOCS.
struct RequestMaker {
  std::mt19937& random;
  Command words;
  std::size_t repeats = 1 + random() % 3;  // the same throughout, so that lists pair up

  void add(const Value& argument) {
    if (has_flag(argument, "optional") && random() % 2 == 0) return;
    const Value* token = argument.find("token");
    for (std::size_t i = 0; i < (has_flag(argument, "multiple") ? repeats : 1); ++i) {
      if (token != nullptr && (i == 0 || has_flag(argument, "multiple_token"))) {
        words.push_back(token->string());
      }
      add_value(argument);
    }
  }

  void add_value(const Value& argument) {
    const auto parts = arguments_of(argument);
    if (argument.at("type") == "oneof") return add(parts[random() % parts.size()]);
    for (const Value& part : parts) add(part);
    if (!parts.empty() || argument.at("type") == "pure-token") return;
    const bool is_count = argument.at("name") == "numkeys";
    words.push_back(is_count ? std::to_string(repeats) : "w" + std::to_string(words.size()));
  }
};

void add_keywords(const Value& docs, std::set<std::string>& keywords) {
  const Value* token = docs.find("token");
  if (token != nullptr && !token->string().empty()) keywords.insert(token->string());
  for (const Value& argument : arguments_of(docs)) add_keywords(argument, keywords);
}

std::set<std::string> keywords_of(const Value& docs) {
  std::set<std::string> keywords;
  add_keywords(docs, keywords);
  return keywords;
}

// A peer's commands on keys, but for streams and the types that Cairn does not have.
std::vector<std::string> data_commands(Client& peer) {
  const std::set<std::string> groups{"generic", "string",     "bitmap", "hyperloglog", "list",
                                     "hash",    "sorted-set", "set",    "geo"};
  auto names = peer("COMMAND", "LIST").strings();
  std::erase_if(names, [&](const std::string& each) {
    return !groups.contains(docs_of(peer, each).at("group").string());
  });
  REQUIRE(names.size() > 150);
  return names;
}

void check_finds_keys_alike(Client& cairn, Client& redis, const std::string& command_name,
                            std::mt19937& random) {
  const auto arguments = arguments_of(docs_of(redis, command_name));
  for (int round = 0; round < 12; ++round) {
    RequestMaker request{random, words_of(command_name)};
    for (const Value& argument : arguments) request.add(argument);
    CAPTURE(request.words);
    for (const char* subcommand : {"GETKEYS", "GETKEYSANDFLAGS"}) {
      CHECK(cairn("COMMAND", subcommand, request.words) ==
            redis("COMMAND", subcommand, request.words));
    }
  }
}

std::int64_t fewest_words(const Value& argument) {
  if (has_flag(argument, "optional")) return 0;
  const std::int64_t token = argument.find("token") != nullptr ? 1 : 0;
  std::vector<std::int64_t> parts;
  for (const Value& part : arguments_of(argument)) parts.push_back(fewest_words(part));
  if (parts.empty()) return argument.at("type") == "pure-token" ? 1 : token + 1;
  if (argument.at("type") == "oneof") return token + std::ranges::min(parts);
  return std::accumulate(parts.begin(), parts.end(), token);
}

std::string cli_help(const ServerProcess& server, const std::string& topic) {
  return run(command("redis-cli", "-p", server.port(), "help", words_of(topic))).output;
}

// A server that may load the example plugin, and JSON files beside it.
struct Described {
  TempDir plugins;
  ServerProcess server{"--plugin-dir", plugins.path()};
  Client client = server.client();

  Value register_pay(const std::string& info, const std::string& docs) {
    write_file(plugins / "examples.so", read_file(examples_plugin()));
    write_file(plugins / "info.json", info);
    write_file(plugins / "docs.json", docs);
    return client("REGISTERCS", "TXN", "PAY", 3, "Transfer", "INFO", "info.json", "DOCS",
                  "docs.json", "SRC", "examples.so");
  }
};

}  // namespace

TEST_CASE("COMMAND INFO describes every shared command as Redis does") {
  const ServerProcess server;
  const ServerProcess reference({.program = kRedisServer});
  for (const auto connect : {&ServerProcess::client, &ServerProcess::resp3_client}) {
    Client cairn = (server.*connect)();
    Client redis = (reference.*connect)();
    for (const std::string& each : shared_commands(cairn, redis)) {
      INFO(each);
      const Value ours = info_of(cairn, each);
      const Value theirs = info_of(redis, each);
      REQUIRE(ours.size() == theirs.size());
      for (const Field field : {name, arity, flags, first, last, step, acl}) {
        // These have gained WITHSCORE, so their arity is held to the newer servers.
        if (field == arity && (each == "zrank" || each == "zrevrank")) continue;
        CHECK(ours[field] == theirs[field]);
      }
      CHECK(ours[tips].type == theirs[tips].type);
      CHECK(ours[specs] == without_notes(theirs[specs]));
      CHECK(ours[subcommands].type == theirs[subcommands].type);

      if (each.ends_with("|help")) continue;
      const Value docs = docs_of(cairn, each);
      const Value their_docs = docs_of(redis, each);
      CHECK(docs.type == their_docs.type);
      CHECK(docs.at("group") == their_docs.at("group"));
      CHECK(docs.at("since") == their_docs.at("since"));
    }
  }
}

TEST_CASE("COMMAND GETKEYS finds the keys of every shared command as Redis does") {
  const ServerProcess server;
  const ServerProcess reference({.program = kRedisServer});
  Client cairn = server.resp3_client();
  Client redis = reference.resp3_client();
  std::mt19937 random(7);
  for (const std::string& each : shared_commands(cairn, redis))
    check_finds_keys_alike(cairn, redis, each, random);
}

TEST_CASE("Cairn has every data command and option of the newer servers") {
  const Dialect dialect = GENERATE(Dialect::redis_8, Dialect::valkey_9);
  if (!has_peer(dialect)) return;
  const ServerProcess server;
  const ServerProcess reference({.program = peer_program(dialect)});
  Client cairn = server.client();
  Client peer = reference.client();
  for (const std::string& each : data_commands(peer)) {
    CAPTURE(dialect, each);
    REQUIRE_FALSE(info_of(cairn, each).is_null());
    CHECK(info_of(cairn, each)[arity] == info_of(peer, each)[arity]);
    const auto ours = keywords_of(docs_of(cairn, each));
    for (const std::string& keyword : keywords_of(docs_of(peer, each))) {
      CAPTURE(keyword);
      CHECK(ours.contains(keyword));
    }
  }
}

TEST_CASE("COMMAND describes the newer data commands as the server that they come from does") {
  if (!has_peer(Dialect::redis_8) || !has_peer(Dialect::valkey_9)) return;
  const ServerProcess server;
  Client cairn = server.resp3_client();
  std::mt19937 random(7);
  std::set<std::string> known{"waitaof"};  // Redis groups it with them, but it touches no key
  for (const Dialect dialect : {Dialect::redis_7, Dialect::redis_8, Dialect::valkey_9}) {
    const ServerProcess reference({.program = peer_program(dialect)});
    Client peer = reference.resp3_client();
    // SET's new conditions change what it does with its key.
    if (dialect == Dialect::redis_8) known.erase("set");
    for (const std::string& each : data_commands(peer)) {
      if (!known.insert(each).second || dialect == Dialect::redis_7) continue;
      CAPTURE(dialect, each);
      const Value ours = info_of(cairn, each);
      const Value theirs = info_of(peer, each);
      for (const Field field : {name, arity, flags, first, last, step, acl})
        CHECK(ours[field] == theirs[field]);
      CHECK(ours[specs] == without_notes(theirs[specs]));
      CHECK(docs_of(cairn, each).at("since") == docs_of(peer, each).at("since"));
      check_finds_keys_alike(cairn, peer, each, random);
    }
  }
}

TEST_CASE("COMMAND answers odd requests as Redis does") {
  const ServerProcess server;
  const ServerProcess reference({.program = kRedisServer});
  Client cairn = server.client();
  Client redis = reference.client();
  for (const Command& words : std::vector<Command>{
           {"INFO", "nope", "get|x", "config|", "|", "config|get|x", ""},
           {"INFO", "CONFIG|Get"},
           {"DOCS", "nope", "config|nope"},
           {"COUNT", "x"},
           {"GETKEYS", "nope", "a"},
           {"GETKEYS", "config", "nope"},
           {"GETKEYS", "config|get", "a"},
           {"GETKEYS", "config", "get", "a"},
           {"GETKEYS", "get", "a", "b"},
           {"LIST", "x"},
           {"LIST", "FILTERBY", "PATTERN"},
           {"LIST", "FILTERBY", "colour", "red"},
           {"LIST", "FILTERBY", "PATTERN", "a", "b"},
           {"LIST", "filterby", "pattern", "CONFIG|G*"},
           {"LIST", "FILTERBY", "ACLCAT", "@read"},
           {"LIST", "FILTERBY", "MODULE", ""},
           {"nope"},
       }) {
    CAPTURE(words);
    CHECK(cairn("COMMAND", words) == redis("COMMAND", words));
  }
}

TEST_CASE("COMMAND and its subcommands agree on which commands there are") {
  const ServerProcess server{"--loadmodule", "examples.so"};
  Client client = server.client();
  const Value all = client("COMMAND");
  CHECK(client("COMMAND", "INFO") == all);
  CHECK(client("COMMAND", "COUNT") == all.size());
  CHECK(client("COMMAND", "DOCS").size() == 2 * all.size());

  std::vector<std::string> names;
  std::vector<std::string> writers;
  for (const Value& top : all.items) {
    auto family = top[subcommands].items;
    family.insert(family.begin(), top);
    for (const Value& each : family) {
      names.push_back(each[name].string());
      if (std::ranges::count(each[acl].strings(), "@write") != 0) writers.push_back(names.back());
    }
  }
  CHECK(client("COMMAND", "LIST") == names);
  CHECK(client("COMMAND", "LIST", "FILTERBY", "ACLCAT", "Write") == writers);
}

TEST_CASE("every command has a summary and a syntax that fits its arity") {
  const ServerProcess server;
  Client client = server.client();
  for (const std::string& each : client("COMMAND", "LIST").strings()) {
    INFO(each);
    const Value docs = docs_of(client, each);
    CHECK(docs.at("summary").string().ends_with('.'));
    if (docs.find("subcommands") != nullptr) continue;
    auto fewest = std::ssize(words_of(each));
    for (const Value& argument : arguments_of(docs)) fewest += fewest_words(argument);
    const std::int64_t words = info_of(client, each)[arity].integer();
    CAPTURE(fewest, words);
    CHECK((words > 0 ? fewest == words : fewest >= -words));
  }
}

TEST_CASE("COMMAND DOCS gives redis-cli its hints") {
  const ServerProcess server;
  Client client = server.client();
  CHECK(docs_of(client, "GET") ==
        list("summary", "Get a string.", "since", "1.0.0", "group", "string", "arguments",
             Expected(Expected::Kind::list,
                      std::vector{list("name", "key", "type", "key", "key_spec_index", 0)})));
  CHECK_THAT(cli_help(server, "config|set"), Contains("parameter value [parameter value ...]"));
  CHECK_THAT(cli_help(server, "command|list"),
             Contains("[FILTERBY MODULE module-name|ACLCAT category|PATTERN pattern]"));
}

TEST_CASE("COMMAND lists custom commands for as long as they are registered") {
  const ServerProcess server;
  Client client = server.client();
  const std::int64_t built_in = client("COMMAND", "COUNT").integer();
  REQUIRE(client("REGISTERCS", "TXN", "PAY", 3, "Transfer", "RMW", "DROPIF", 2, "DeleteIfMatch",
                 "SRC", "examples.so") == "OK");
  CHECK(client("COMMAND", "COUNT") == built_in + 2);
  CHECK(client("COMMAND", "LIST", "FILTERBY", "MODULE", "examples") == list("pay", "dropif"));
  CHECK(info_of(client, "Pay") == list("pay", 4, list("write", "denyoom"), 0, 0, 0,
                                       list("@write", "@slow"), list(), list(), list()));
  CHECK(docs_of(client, "pay") == list("summary", "", "group", "module", "module", "examples"));
  CHECK(client("COMMAND", "GETKEYS", "dropif", "k", "v") == list("k"));
  CHECK_THAT(client("COMMAND", "GETKEYS", "pay", "a", "b", 1), IsError("ERR", "no key arguments"));

  REQUIRE(client("PROC", "DROP", "PAY") == "OK");
  CHECK(info_of(client, "pay") == null);
}

TEST_CASE_METHOD(Described, "REGISTERCS reads descriptions in either spelling") {
  const std::pair<std::string, std::string> capitalized{
      "\xEF\xBB\xBF[\r\n"
      R"({"Name": "OTHER", "Flags": "Admin"},
         {"Command": "NONE", "Name": "PAY", "Arity": 4, "Flags": "Write, DenyOom, NoMulti",
          "FirstKey": 1, "LastKey": 2, "Step": 1, "AclCategories": "SortedSet, Write",
          "Tips": null}])",
      R"([{"Name": "PAY", "Summary": "Pays.", "Group": "SortedSet", "Complexity": "Low",
           "Arguments": [
             {"Name": "K", "DisplayText": "account", "Type": "Key", "ArgumentFlags": "Multiple"},
             {"Name": "speed", "Type": "OneOf", "ArgumentFlags": "Optional", "Token": null,
              "Arguments": [{"Name": "now", "Type": "PureToken", "Token": "NOW"},
                            {"Name": "when", "Type": "UnixTime", "Token": "AT"}]}]}])"};
  const std::pair<std::string, std::string> lower{
      R"([{"name": "pay", "flags": ["write", "denyoom", "no_multi"], "first_key": 1,
           "last_key": 2, "acl_categories": ["@sortedset", "@write"]}])",
      R"({"name": "pay", "summary": "Pays.", "group": "sorted-set", "complexity": "Low",
          "arguments": [
            {"name": "account", "type": "key", "multiple": true},
            {"name": "speed", "type": "oneof", "flags": ["optional"],
             "arguments": [{"name": "now", "type": "pure-token", "token": "NOW"},
                           {"name": "when", "type": "unix-time", "token": "AT"}]}]})"};

  for (const auto& [info_json, docs_json] : {capitalized, lower}) {
    REQUIRE(register_pay(info_json, docs_json) == "OK");
    const Value info = info_of(client, "pay");
    CHECK(info[arity] == 4);
    CHECK(info[flags] == list("write", "denyoom", "no_multi"));
    CHECK(info[acl] == list("@sortedset", "@write"));
    CHECK(client("COMMAND", "GETKEYS", "PAY", "a", "b", 1) == list("a", "b"));
    const Value docs = docs_of(client, "pay");
    CHECK(docs.at("summary") == "Pays.");
    CHECK(docs.at("group") == "sorted-set");
    CHECK(docs.at("complexity") == "Low");
    CHECK_THAT(cli_help(server, "pay"), Contains("account [account ...] [NOW|AT when]"));
  }
}

TEST_CASE_METHOD(Described, "a described key range never reaches outside the request") {
  REQUIRE(register_pay(R"([{"Name": "PAY", "FirstKey": 1, "LastKey": -100}])", "[]") == "OK");
  CHECK_THAT(client("COMMAND", "GETKEYS", "PAY", "a", "b", 1), IsError("ERR Invalid arguments"));
}

TEST_CASE_METHOD(Described, "a malformed description is refused by naming its fault") {
  const auto pay = [](const std::string& fields) { return R"([{"Name": "PAY", )" + fields + "}]"; };
  for (const auto& [json, fault] : std::vector<std::pair<std::string, std::string>>{
           {"", "invalid JSON"},
           {"[{]", "line 1, column 3"},
           {std::string(100'000, '['), "invalid JSON"},
           {std::string((16 << 20) + 1, ' '), "16 MiB"},
           {"7", "array of objects"},
           {"[7]", "entry[0] must be an object"},
           {"[{}]", "entry[0].Name is missing"},
           {pay(R"("Flags": "Write, Quick")"), "PAY.Flags has the unknown value"},
           {pay(R"("Flags": [1])"), "PAY.Flags must be"},
           {pay(R"("Arity": "4")"), "PAY.Arity must be an integer"},
           {pay(R"("Step": 4294967296)"), "PAY.Step must be an integer"},
           {pay(R"("FirstKey": 2, "LastKey": 1)"), "PAY.LastKey"},
       }) {
    CHECK_THAT(register_pay(json, "[]"), IsError("ERR", fault));
  }

  std::string nested = R"("Type": "Key")";
  for (int level = 0; level < 17; ++level) nested = R"("Arguments": )" + pay(nested);
  CHECK_THAT(register_pay("[]", pay(nested)), IsError("ERR", "more than 16 deep"));
  CHECK_THAT(register_pay("[]", pay(R"("Arguments": [{"Name": "a", "Type": "OneOf"}])")),
             IsError("ERR", "PAY.Arguments[0].Arguments"));
  CHECK(info_of(client, "pay") == null);
}

TEST_CASE("docs/commands.md lists the commands of the table") {
  const Finished reference = run({test_program("command_reference")});
  REQUIRE(reference.exit_code == 0);
  const bool current = read_file(source_path("docs/commands.md")) == reference.output;
  INFO("The page is stale. Run: ./dev docs");
  CHECK(current);
}

}  // namespace cairn::test
