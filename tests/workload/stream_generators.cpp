#include <algorithm>
#include <set>

#include "workload/families.hpp"

namespace cairn::test {
namespace {

Phrase key(Dice& d) {
  return d.key("stream");
}

// Entries mostly get the IDs 1-0, 1-1, 1-2 and so on, so these often name one.
Phrase id(Dice& d) {
  if (d.chance(90)) return "1-" + std::to_string(d.below(d.chance(60) ? 12 : 60));
  return d.one_of({0, 1, 2, "0-0", "2-1", "01-+2", "1-", "-", "+"});
}

Phrase ids(Dice& d) {
  return d.few([&] { return id(d); });
}

Phrase bound(Dice& d, const char* end) {
  if (d.chance(50)) return end;
  if (d.chance(3)) return "(18446744073709551615-18446744073709551615";
  return (d.chance(25) ? "(" : "") + id(d).words[0];
}

Phrase group(Dice& d) {
  return {key(d), d.one_of({"g1", "g1", "g2"})};
}

Phrase consumer(Dice& d) {
  return d.one_of({"ann", "bob", "cy"});
}

// None of these is near the time that a test takes.
Phrase idle(Dice& d) {
  return d.one_of({0, 0, 0, -1, 500'000'000});
}

bool is_for_redis_8(const Dice& d) {
  return d.dialect() == Dialect::redis_8;
}

Phrase references(Dice& d) {
  if (!is_for_redis_8(d)) return {};
  return d.one_of({{}, "KEEPREF", "DELREF", "ACKED", "ACKED"});
}

Phrase counted_ids(Dice& d) {
  return {"IDS", d.counted([&] { return id(d); })};
}

// Idempotency needs the ID `*`. In this stream the IDs are far ahead of the clock, so that every
// server chooses the same, and no record expires.
constexpr const char* kFutureKey = "future";
constexpr std::string_view kFutureTime = "99999999999999-";

Phrase producer(Dice& d) {
  return d.one_of({"p1", "p1", "p2"});
}

Phrase idempotent_xadd(Dice& d) {
  const Phrase fields = d.few([&] { return Phrase{d.one_of({"a", "b"}), d.below(2)}; });
  if (d.chance(20)) return {kFutureKey, std::string(kFutureTime) + '*', fields};
  return {kFutureKey, "NOMKSTREAM",
          d.one_of({{"IDMP", producer(d), d.below(6)}, {"IDMPAUTO", producer(d)}}), "*", fields};
}

Phrase xidmprecord(Dice& d) {
  return {kFutureKey, producer(d), d.below(20),
          std::string(kFutureTime) + std::to_string(d.below(8))};
}

Phrase xcfgset(Dice& d) {
  return {d.one_of({kFutureKey, key(d)}), d.maybe({"IDMP-DURATION", d.one_of({0, 100, 5000})}, 60),
          d.maybe({"IDMP-MAXSIZE", d.one_of({2, 3, 100, 10'001})}, 60)};
}

Phrase trim(Dice& d) {
  // A model that is Cairn packs the nodes anew when it copies its state, and `~` goes by nodes.
  const Phrase how = d.one_of({{}, "=", d.dialect() == Dialect::cairn ? "=" : "~"});
  return {d.one_of({{"MAXLEN", how, d.between(-1, 40)}, {"MINID", how, id(d)}}),
          d.maybe({"LIMIT", d.count()}, 15), references(d)};
}

Phrase xadd(Dice& d) {
  if (is_for_redis_8(d) && d.chance(20)) return idempotent_xadd(d);
  const Phrase fields = d.chance(70) ? Phrase{"field", d.value()}
                                     : d.few([&] { return Phrase{d.member(), d.value()}; });
  if (d.chance(1)) return {"clocked", "*", fields};
  return {key(d), d.maybe("NOMKSTREAM", 10), d.maybe(trim(d), 10), d.chance(97) ? "1-*" : id(d),
          fields};
}

Mirror add_the_same(const Command& sent, const Value& reply) {
  // Only a spoiled key can bring an idempotent XADD to a stream that follows the clock.
  const bool is_idempotent = sent[3] == "IDMP" || sent[3] == "IDMPAUTO";
  if (is_idempotent && !reply.string().starts_with(kFutureTime)) {
    const auto fields = std::ranges::find(sent, "*") + 1;
    return {command("EVAL",
                    "redis.call('XADD', KEYS[1], unpack(ARGV, 2))"
                    "redis.call('XIDMPRECORD', KEYS[1], ARGV[1], ARGV[2], ARGV[2]) return ARGV[2]",
                    1, sent[1], sent[4], reply.string(), Command(fields, sent.end())),
            reply.string()};
  }
  Command same = sent;
  if (same[2] == "*") same[2] = reply.string();
  return {same, reply.string()};
}

Phrase streams(Dice& d, const Phrase& special) {
  const auto position = [&] { return d.chance(60) ? special : id(d); };
  const Phrase options{d.maybe({"COUNT", d.count()}, 70), d.maybe({"BLOCK", 1}, 5), "STREAMS"};
  if (d.chance(70)) return {options, key(d), position()};
  return {options, key(d), key(d), position(), position()};
}

Phrase xread(Dice& d) {
  if (is_for_redis_8(d)) return streams(d, d.one_of({"$", 0, "+"}));
  Phrase request = streams(d, d.one_of({"$", 0}));
  // Valkey's `+` finds nothing once the newest entry has been deleted.
  if (d.dialect() == Dialect::valkey_9)
    std::ranges::replace(request.words, std::string("+"), std::string("$"));
  return request;
}

Phrase xreadgroup(Dice& d) {
  // With no COUNT, since the order of entries that were delivered in one millisecond is arbitrary.
  if (is_for_redis_8(d) && d.chance(25)) {
    return {"GROUP",
            d.one_of({"g1", "g1", "g2"}),
            consumer(d),
            "CLAIM",
            idle(d),
            d.maybe("NOACK", 15),
            "STREAMS",
            key(d),
            d.chance(90) ? ">" : id(d)};
  }
  return {"GROUP", d.one_of({"g1", "g1", "g2"}), consumer(d), d.maybe("NOACK", 15),
          streams(d, ">")};
}

Phrase xsetid(Dice& d) {
  return {key(d), id(d), d.maybe({"ENTRIESADDED", d.between(-1, 80)}),
          d.maybe({"MAXDELETEDID", id(d)})};
}

Phrase position(Dice& d) {
  return {group(d), d.one_of({0, "$", id(d)}), d.maybe({"ENTRIESREAD", d.between(-2, 9)}, 15)};
}

Phrase member(Dice& d) {
  return {group(d), consumer(d)};
}

Phrase xpending(Dice& d) {
  return {group(d), d.maybe({d.maybe({"IDLE", idle(d)}), bound(d, "-"), bound(d, "+"), d.count(),
                             d.maybe(consumer(d))},
                            70)};
}

Phrase xclaim(Dice& d) {
  return {member(d),
          idle(d),
          ids(d),
          d.maybe(d.one_of({{"IDLE", 900'000'000}, {"TIME", 12345}, {"TIME", -1}})),
          d.maybe({"RETRYCOUNT", d.between(-1, 9)}),
          d.maybe("FORCE"),
          d.maybe("JUSTID"),
          d.maybe({"LASTID", id(d)}, 10)};
}

Phrase xautoclaim(Dice& d) {
  return {member(d), idle(d), bound(d, "-"), d.maybe({"COUNT", d.count()}, 60), d.maybe("JUSTID")};
}

Phrase xnack(Dice& d) {
  return {group(d), d.one_of({"SILENT", "FAIL", "FATAL"}), counted_ids(d),
          d.maybe({"RETRYCOUNT", d.between(-1, 9)}, 15), d.maybe("FORCE", 50)};
}

// Blanks the idle times of CLAIM's entries, and sorts those entries.
Value without_idle_times(Value reply) {
  const auto is_claimed = [](const Value& entry) {
    return entry.items.size() == 4 && entry[2].type == Value::Type::integer;
  };
  if (is_claimed(reply)) reply.items[2].text = "0";
  for (Value& item : reply.items) item = without_idle_times(std::move(item));
  return !reply.items.empty() && is_claimed(reply[0]) ? reply.sorted() : reply;
}

// Takes out of XINFO's reply the fields that were added or corrected after the dialect's release.
Value common_info(Value reply, Dialect dialect) {
  static const std::set<std::string> since_redis_8{
      "idmp-duration",   "idmp-maxsize", "pids-tracked", "iids-tracked", "iids-added",
      "iids-duplicates", "nacked-count", "entries-read", "lag"};
  if (dialect == Dialect::redis_8) {
    // Redis counts a node that a trim has emptied entry by entry, as ACKED and DELREF often do.
    // And Cairn counts no duplicate inside a handle or a scope: stream_test.cpp covers that field.
    for (const char* name : {"radix-tree-keys", "iids-duplicates"}) {
      const auto label =
          std::ranges::find_if(reply.items, [&](const Value& item) { return item == name; });
      if (label != reply.items.end()) reply.items.erase(label, label + 2);
    }
    return reply;
  }
  for (Value& item : reply.items) item = common_info(std::move(item), dialect);
  const auto is_label = [](const Value& item) { return item == "name" || item == "length"; };
  if (std::ranges::none_of(reply.items, is_label)) return reply;
  Value kept{.type = Value::Type::map};
  for (std::size_t i = 0; i + 1 < reply.items.size(); i += 2) {
    const std::string& label = reply[i].text;
    const bool is_activity = label == "active-time" || label == "inactive";
    if (since_redis_8.contains(label) || (is_activity && dialect == Dialect::redis_7)) continue;
    // A model that is Cairn copies its state by DUMP, which packs the nodes anew, and in Redis
    // 7.0's format has no time of activity.
    if (dialect == Dialect::cairn && (is_activity || label == "radix-tree-keys")) continue;
    kept.items.insert(kept.items.end(), {reply[i], reply[i + 1]});
  }
  // A script gives a map's fields in an order that depends on which there are.
  reply.items = reply.type == Value::Type::map ? kept.sorted().items : kept.items;
  return reply;
}

// Redis 7.0 adds a consumer only when it has something for it.
std::vector<Command> claim_on_redis_7(const Command& sent, const Value& reply) {
  if (reply.is_error()) return {sent};
  return {command("XGROUP", "CREATECONSUMER", sent[1], sent[2], sent[3]), sent};
}

std::vector<Command> xreadgroup_on_redis_7(const Command& sent, const Value& reply) {
  if (reply.is_error()) return {sent};
  std::vector<Command> requests;
  const auto keys = std::ranges::find(sent, "STREAMS") + 1;
  for (const std::string& name : Command(keys, keys + ((sent.end() - keys) / 2)))
    requests.push_back(command("XGROUP", "CREATECONSUMER", name, sent[2], sent[3]));
  requests.push_back(sent);
  return requests;
}

// It lacks the ID `+`.
std::vector<Command> xread_on_redis_7(const Command& sent, const Value& /*reply*/) {
  if (std::ranges::count(sent, "+") > 0) return {};
  return {sent};
}

// It lets the last ID go back to before an entry that was deleted.
std::vector<Command> xsetid_on_redis_7(const Command& sent, const Value& reply) {
  if (reply.is_error() && reply.text.find("current max_deleted_entry_id") != std::string::npos)
    return {};
  return {sent};
}

bool is_reworded_read_error(std::string_view ours, std::string_view theirs) {
  return (ours.starts_with("ERR Unbalanced") && theirs.starts_with("ERR Unbalanced")) ||
         (ours.starts_with("ERR Invalid stream ID") && theirs.starts_with("ERR The + ID is"));
}

// Where an XSETID has two faults, Cairn names the one that it always has.
bool is_other_xsetid_fault(std::string_view ours, std::string_view theirs) {
  return theirs.ends_with("current max_deleted_entry_id") &&
         ours.find("is smaller than the target stream") != std::string_view::npos;
}

// Blanks what depends on the clock, or on Redis's radix tree.
Value without_times(Value reply) {
  for (std::size_t i = 0; i < reply.items.size(); ++i) {
    Value& item = reply.items[i];
    const std::string label = i > 0 ? reply.items[i - 1].text : "";
    const bool is_delivery_time = i > 0 && i + 2 == reply.items.size() &&
                                  reply.items.back().type == Value::Type::integer &&
                                  reply.items.size() <= 4;
    const bool varies = label == "idle" || label == "seen-time" || label == "radix-tree-nodes" ||
                        ((label == "inactive" || label == "active-time") && item != -1);
    if (item.type == Value::Type::integer && (varies || (is_delivery_time && item != -1)))
      item.text = "0";
    item = without_times(std::move(item));
  }
  return reply;
}

}  // namespace

Generators stream_generators() {
  constexpr int kUsual = Generator::kUsualWeight;
  const auto weighted = [](std::string_view name, int weight, Phrase (*arguments)(Dice&)) {
    return Generator{.name = name, .arguments = arguments, .weight = weight};
  };
  const auto timed = [](std::string_view name, Phrase (*arguments)(Dice&)) {
    return Generator{.name = name,
                     .arguments = arguments,
                     .normalize = without_times,
                     .common_part = common_info};
  };
  const auto of_redis_8 = [](std::string_view name, int weight, Phrase (*arguments)(Dice&)) {
    return Generator{
        .name = name, .arguments = arguments, .weight = weight, .known_to = KnownTo::redis_8};
  };
  return {
      {.name = "xadd", .arguments = xadd, .weight = 5 * kUsual, .mirror = add_the_same},
      weighted("xtrim", kUsual / 2, [](Dice& d) -> Phrase { return {key(d), trim(d)}; }),
      {"xdel", [](Dice& d) -> Phrase { return {key(d), ids(d)}; }},
      {"xlen", key},
      {"xrange",
       [](Dice& d) -> Phrase {
         return {key(d), bound(d, "-"), bound(d, "+"), d.maybe({"COUNT", d.count()})};
       }},
      {"xrevrange",
       [](Dice& d) -> Phrase {
         return {key(d), bound(d, "+"), bound(d, "-"), d.maybe({"COUNT", d.count()})};
       }},
      {.name = "xsetid",
       .arguments = xsetid,
       .weight = kUsual / 4,
       .on_redis_7 = xsetid_on_redis_7,
       .is_reworded = is_other_xsetid_fault},
      {.name = "xread",
       .arguments = xread,
       .on_redis_7 = xread_on_redis_7,
       .is_reworded = is_reworded_read_error},
      {.name = "xreadgroup",
       .arguments = xreadgroup,
       .weight = 3 * kUsual,
       .normalize = without_idle_times,
       .on_redis_7 = xreadgroup_on_redis_7,
       .is_reworded = is_reworded_read_error},
      {"xgroup|create", [](Dice& d) -> Phrase { return {position(d), d.maybe("MKSTREAM")}; }},
      weighted("xgroup|setid", kUsual / 2, position),
      weighted("xgroup|destroy", kUsual / 5, group),
      weighted("xgroup|createconsumer", kUsual / 2, member),
      weighted("xgroup|delconsumer", kUsual / 2, member),
      {"xack", [](Dice& d) -> Phrase { return {group(d), ids(d)}; }},
      timed("xpending", xpending),
      {.name = "xclaim", .arguments = xclaim, .on_redis_7 = claim_on_redis_7},
      {.name = "xautoclaim", .arguments = xautoclaim, .on_redis_7 = claim_on_redis_7},
      timed("xinfo|stream",
            [](Dice& d) -> Phrase {
              const Phrase name = is_for_redis_8(d) && d.chance(20) ? kFutureKey : key(d);
              return {name, d.maybe({"FULL", d.maybe({"COUNT", d.count()})}, 50)};
            }),
      {.name = "xinfo|groups", .arguments = key, .common_part = common_info},
      timed("xinfo|consumers", group),
      of_redis_8("xdelex", kUsual,
                 [](Dice& d) -> Phrase { return {key(d), references(d), counted_ids(d)}; }),
      of_redis_8("xackdel", kUsual,
                 [](Dice& d) -> Phrase { return {group(d), references(d), counted_ids(d)}; }),
      of_redis_8("xnack", kUsual, xnack),
      of_redis_8("xcfgset", kUsual / 4, xcfgset),
      of_redis_8("xidmprecord", kUsual / 2, xidmprecord),
  };
}

}  // namespace cairn::test
