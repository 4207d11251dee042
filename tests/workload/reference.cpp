#include "workload/reference.hpp"

#include <algorithm>
#include <sstream>
#include <stdexcept>

#include "workload/known_differences.hpp"

namespace cairn::test {
namespace {

Value with_one_kind_of_null(Value value) {
  if (value.is_null()) return {};
  for (Value& item : value.items) item = with_one_kind_of_null(std::move(item));
  return value;
}

}  // namespace

std::string shown(const Command& words) {
  constexpr std::size_t kLongest = 300;
  std::string line;
  for (const std::string& word : words) {
    line += to_string(Value{.type = Value::Type::bulk, .text = word}) + ' ';
    if (line.size() > kLongest) return line.substr(0, kLongest) + "...";
  }
  return line;
}

std::string compare_with(Client& redis, const Workload::Step& step, const Value& ours,
                         Nulls nulls) {
  const auto& [words, generator, dialect] = step;
  // Redis counts a key that was set with a past expiry until something, such as SCAN, meets it.
  if (generator->name == "dbsize" || generator->name == "randomkey")
    redis("SCAN", 0, "COUNT", 1'000'000);

  std::ostringstream found;
  if (generator->needs_mirror(ours)) {
    const Mirror mirror = generator->mirror(words, ours);
    const Value theirs = redis(mirror.command);
    if (theirs == mirror.reply) return {};
    found << "Cairn: " << ours << "\nRedis, to " << shown(mirror.command) << ": " << theirs
          << "\nexpected: " << mirror.reply;
    return found.str();
  }
  const std::vector<Command> requests = generator->requests_for(dialect, words, ours);
  if (requests.empty()) return {};
  const Value theirs = redis.pipeline(requests).back();
  if (dialect == Dialect::valkey_9 && ours.is_error() && theirs.is_error()) return {};
  const auto seen = [&](const Value& reply) {
    return nulls == Nulls::alike ? with_one_kind_of_null(reply) : reply;
  };
  const Reader reader = nulls == Nulls::alike ? Reader::plugin : Reader::client;
  if (!generator->agree(seen(ours), seen(theirs), dialect) &&
      !is_known_difference(redis, step, seen(ours), seen(theirs), reader))
    found << "Cairn: " << ours << "\nRedis: " << theirs;
  return found.str();
}

std::vector<Command> commands_to_restore(Client& redis) {
  std::vector<Command> restore{{"FLUSHALL"}};
  for (const int db : {15, 1, 0}) {
    redis(restore.emplace_back(command("SELECT", db)));
    for (const std::string& key : redis("KEYS", "*").strings()) {
      const auto saved = redis.pipeline({{"PEXPIRETIME", key}, {"DUMP", key}});
      const std::int64_t deadline = std::max<std::int64_t>(saved[0].integer(), 0);
      restore.push_back(command("RESTORE", key, deadline, saved[1].string(), "ABSTTL"));
    }
  }
  return restore;
}

std::vector<const Generator*> write_generators(Client& cairn, Dialect dialect) {
  std::vector<const Generator*> generators;
  const auto add = [&](const Value& row) {
    if (std::ranges::count(row[2].strings(), "write") == 0) return;
    if (row[0] == "migrate") return;  // it needs a second server, and its effect is a DEL
    if (row[0].string().starts_with("function|")) return;  // they change no key
    if (row[0] == "restore-asking") return;                // another name for RESTORE
    generators.push_back(find_generator(row[0].string()));
    if (generators.back() == nullptr && !cairn("PROC", "INFO", row[0].string()).is_error())
      return generators.pop_back();
    if (generators.back() == nullptr) throw std::logic_error("no generator for " + row[0].string());
    if (!generators.back()->is_in(dialect)) generators.pop_back();
  };
  for (const Value& row : cairn("COMMAND").items) {
    add(row);
    for (const Value& subcommand : row[9].items) add(subcommand);
  }
  return generators;
}

}  // namespace cairn::test
