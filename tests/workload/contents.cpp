#include "workload/contents.hpp"

#include <algorithm>
#include <cstdlib>
#include <stdexcept>

#include <fmt/core.h>

#include "workload/generator.hpp"

namespace cairn::test {
namespace {

constexpr int kDatabases = 16;

Command read_command(const std::string& type, const std::string& key) {
  if (type == "string") return command("GET", key);
  if (type == "list") return command("LRANGE", key, 0, -1);
  if (type == "set") return command("SMEMBERS", key);
  if (type == "zset") return command("ZRANGE", key, 0, -1, "WITHSCORES");
  if (type == "hash") return command("HGETALL", key);
  if (type == "stream") return command("XINFO", "STREAM", key, "FULL", "COUNT", 0);
  if (type == "ReJSON-RL") return command("JSON.GET", key);
  if (type == "MBbloom--" || type == "histogram") return command("DUMP", key);
  throw std::runtime_error(fmt::format("the key '{}' is listed, but its type is {}", key, type));
}

void flatten(const Value& value, std::vector<std::string>& out) {
  if (value.is_error()) throw std::runtime_error("cannot read a key: " + value.text);
  if (!value.is_aggregate()) out.push_back(value.is_null() ? "(null)" : value.text);
  for (const Value& item : value.items) flatten(item, out);
}

void add_fields(const Value& map, std::initializer_list<const char*> names, KeyContents& out) {
  for (const char* name : names) {
    out.value.emplace_back(name);
    flatten(map.at(name), out.value);
  }
}

// An entry is its ID, in a group's list its consumer, then its delivery time and count.
void add_pending(const Value& owner, KeyContents& out) {
  for (Value entry : owner.at("pending").items) {
    const auto time = entry.items.end() - 2;
    out.times.push_back(time->integer());
    entry.items.erase(time);
    flatten(entry, out.value);
  }
}

// For a field that only Redis 8 has.
void add_if_unusual(const Value& map, const char* name, int usual, KeyContents& out) {
  if (const Value* found = map.find(name); found != nullptr && *found != usual)
    add_fields(map, {name}, out);
}

void add_stream(const Value& stream, KeyContents& out) {
  for (const char* name : {"idmp-duration", "idmp-maxsize"}) add_if_unusual(stream, name, 100, out);
  for (const char* name : {"pids-tracked", "iids-tracked"}) add_if_unusual(stream, name, 0, out);
  add_fields(stream,
             {"length", "last-generated-id", "max-deleted-entry-id", "entries-added",
              "recorded-first-entry-id", "entries"},
             out);
  for (const Value& group : stream.at("groups").items) {
    add_fields(group, {"name", "last-delivered-id", "pel-count"}, out);
    add_if_unusual(group, "nacked-count", 0, out);
    if (group.find("nacked-count") != nullptr) {
      for (const char* name : {"entries-read", "lag"}) flatten(group.at(name), out.read_counts);
    }
    add_pending(group, out);
    for (const Value& consumer : group.at("consumers").items) {
      add_fields(consumer, {"name", "pel-count"}, out);
      out.times.push_back(consumer.at("seen-time").integer());
      add_pending(consumer, out);
    }
  }
}

void add_value(Value reply, KeyContents& out) {
  if (out.type == "stream") return add_stream(reply, out);
  if (out.type == "hash" && reply.is_aggregate()) reply.type = Value::Type::map;
  flatten(out.type == "hash" || out.type == "set" ? reply.sorted() : reply, out.value);
  // Servers spell the same score in different ways.
  for (std::size_t i = 1; out.type == "zset" && i < out.value.size(); i += 2)
    out.value[i] = fmt::format("{}", std::strtod(out.value[i].c_str(), nullptr));
}

// Redis 7.0 answers with an error, and has none.
void add_field_deadlines(const Value& reply, KeyContents& out) {
  for (std::size_t i = 0; i < reply.items.size(); ++i) {
    if (reply[i] == -1) continue;
    out.value.push_back("the deadline of " + out.value[2 * i]);
    out.times.push_back(reply[i].integer());
  }
}

void add_database(Client& client, int db, const std::vector<std::string>& keys, Contents& out) {
  std::vector<Command> requests{command("SELECT", db)};
  for (const std::string& key : keys) requests.push_back(command("TYPE", key));
  const std::vector<Value> types = client.pipeline(requests);

  requests.clear();
  for (std::size_t i = 0; i < keys.size(); ++i) {
    requests.push_back(command("PEXPIRETIME", keys[i]));
    requests.push_back(read_command(types[i + 1].string(), keys[i]));
  }
  const std::vector<Value> replies = client.pipeline(requests);
  std::vector<KeyContents*> hashes;
  std::vector<Command> asking;
  for (std::size_t i = 0; i < keys.size(); ++i) {
    KeyContents& key = out[{db, keys[i]}];
    key.type = types[i + 1].string();
    key.times.push_back(replies[2 * i].integer());
    add_value(replies[2 * i + 1], key);
    if (key.type != "hash") continue;
    hashes.push_back(&key);
    Command& request =
        asking.emplace_back(command("HPEXPIRETIME", keys[i], "FIELDS", key.value.size() / 2));
    for (std::size_t at = 0; at < key.value.size(); at += 2) request.push_back(key.value[at]);
  }
  const std::vector<Value> deadlines = client.pipeline(asking);
  for (std::size_t i = 0; i < hashes.size(); ++i) add_field_deadlines(deadlines[i], *hashes[i]);
}

int selected_database(Client& client) {
  constexpr std::string_view kField = " db=";
  const std::string info = client("CLIENT", "INFO").string();
  return std::stoi(info.substr(info.find(kField) + kField.size()));
}

// A long value is shown from just before the item at `from`.
std::string describe(const KeyContents& key, std::size_t from) {
  constexpr std::size_t kContext = 8;
  std::string text = fmt::format("{} of {} items, with times", key.type, key.value.size());
  for (const std::int64_t time : key.times) text += fmt::format(" {}", time);
  if (!key.read_counts.empty()) text += ", read counts";
  for (const std::string& count : key.read_counts) text += ' ' + count;
  const std::size_t first = from - std::min(from, kContext);
  text += fmt::format(", from item {}:", first);
  for (std::size_t i = first; i < std::min(from + kContext, key.value.size()); ++i) {
    text += ' ' + to_string(Value{.type = Value::Type::bulk, .text = key.value[i]});
  }
  return text;
}

bool same(const KeyContents& a, const KeyContents& b, Times times) {
  if (a.type != b.type || a.value != b.value) return false;
  if (!a.read_counts.empty() && !b.read_counts.empty() && a.read_counts != b.read_counts)
    return false;
  if (times == Times::exact) return a.times == b.times;
  return std::ranges::equal(a.times, b.times, about_the_same_time);
}

}  // namespace

Contents contents(Client& client) {
  const int selected = selected_database(client);
  std::vector<Command> requests;
  for (int db = 0; db < kDatabases; ++db) {
    requests.push_back(command("SELECT", db));
    requests.push_back(command("KEYS", "*"));
  }
  const std::vector<Value> replies = client.pipeline(requests);

  Contents all;
  for (int db = 0; db < kDatabases; ++db) {
    if (replies[2 * db].is_error()) break;  // a cluster has one database
    const std::vector<std::string> keys = replies[2 * db + 1].strings();
    if (!keys.empty()) add_database(client, db, keys, all);
  }
  client("SELECT", selected);
  return all;
}

std::string difference(const Contents& a, const Contents& b, Times times) {
  const KeyContents absent{.type = "none"};
  for (const Contents* side : {&a, &b}) {
    for (const auto& [name, unused] : *side) {
      const KeyContents& in_a = a.contains(name) ? a.at(name) : absent;
      const KeyContents& in_b = b.contains(name) ? b.at(name) : absent;
      if (same(in_a, in_b, times)) continue;
      const std::size_t at = std::ranges::mismatch(in_a.value, in_b.value).in1 - in_a.value.begin();
      return fmt::format("key '{}' in database {}\n  first:  {}\n  second: {}", name.second,
                         name.first, describe(in_a, at), describe(in_b, at));
    }
  }
  return {};
}

}  // namespace cairn::test
