#include <limits>
#include <optional>
#include <vector>

#include "server/commands/data/data_commands.hpp"
#include "server/commands/data/deadlines.hpp"
#include "server/commands/data/index_range.hpp"
#include "server/commands/data/value_condition.hpp"
#include "server/table/arguments.hpp"
#include "server/table/command_table.hpp"
#include "server/table/context.hpp"

namespace cairn::server {
namespace {

using storage::Record;

enum class SetCondition : std::uint8_t { always, if_absent, if_present };

// The expiry option of SET or GETEX. It may be repeated, but not mixed with another.
struct ExpiryOption {
  // `timeless` is the command's expiry option that takes no time: KEEPTTL or PERSIST.
  bool take(Options& options, std::string_view timeless) {
    for (const auto& [keyword, its_form] : kTimeOptions) {
      if (is_timeless || (form && form != its_form) || !options.take(keyword, 1)) continue;
      form = its_form;
      time = options.next();
      return true;
    }
    if (form || !options.take(timeless)) return false;
    is_timeless = true;
    return true;
  }

  storage::Deadline deadline(Context& ctx) const {
    return form ? storage::Deadline(to_positive_deadline(ctx, time, *form)) : std::nullopt;
  }

  std::optional<TimeForm> form;
  std::string_view time;
  bool is_timeless = false;
};

// The options of SET, and those of MSETEX, which neither gets nor compares a value.
struct SetOptions {
  enum class Of : std::uint8_t { set, msetex, replayed_msetex };

  SetOptions(Context& ctx, Args args, Of command) {
    for (Options options(args); !options.done();) {
      if (only != SetCondition::if_present && !condition && options.take("NX")) {
        only = SetCondition::if_absent;
      } else if (only != SetCondition::if_absent && !condition && options.take("XX")) {
        only = SetCondition::if_present;
      } else if (command == Of::set && options.take("GET")) {
        get = true;
      } else {
        // Of a repeated time, Redis turns only the last into PXAT for its replicas.
        if (command == Of::replayed_msetex) expiry.form.reset();
        if (expiry.take(options, "KEEPTTL")) continue;
        if (command != Of::set || only != SetCondition::always || !take_condition(options))
          options.refuse(ctx);
      }
    }
  }

  bool take_condition(Options& options) {
    const auto given = ValueCondition::take(options);
    if (!given || (condition && !condition->is_same_kind(*given))) return false;
    condition = given;
    return true;
  }

  // Whether NX or XX rules out a key that has this record.
  bool refuses(const Record* old) const {
    return only == (old != nullptr ? SetCondition::if_absent : SetCondition::if_present);
  }

  SetCondition only = SetCondition::always;
  std::optional<ValueCondition> condition;
  bool get = false;
  ExpiryOption expiry;
};

void store(Context& ctx, std::string_view key, std::string_view text,
           storage::Deadline kept = std::nullopt) {
  ctx.set_string(key, text, kept);
  ctx.changed("set", key);
}

void give_timed_set_effect(Context& ctx, std::string_view key, std::string_view text,
                           storage::Instant deadline, SetCondition only = SetCondition::always) {
  if (!ctx.wants_effects()) return;
  const protocol::NumberText time(deadline.time_since_epoch().count());
  std::vector<std::string_view> effect{"SET", key, text, "PXAT", time.view()};
  if (only != SetCondition::always)
    effect.emplace_back(only == SetCondition::if_absent ? "NX" : "XX");
  ctx.effect(effect);
}

// For a request that Redis 7.0 could not replay.
void give_set_effect(Context& ctx, std::string_view key, std::string_view text, bool keeps_ttl) {
  keeps_ttl ? ctx.effect({"SET", key, text, "KEEPTTL"}) : ctx.effect({"SET", key, text});
}

void store_until(Context& ctx, std::string_view key, std::string_view text,
                 storage::Instant deadline, SetCondition only = SetCondition::always) {
  if (ctx.has_come(deadline)) return expire_at(ctx, key, deadline);
  store(ctx, key, text, deadline);
  ctx.changed("expire", key);
  give_timed_set_effect(ctx, key, text, deadline, only);
}

void get(Context& ctx, Args args) {
  ctx.reply.bulk_or_null(ctx.find_string(args[0]));
}

void set_with_options(Context& ctx, std::string_view key, std::string_view text,
                      const SetOptions& options) {
  const storage::Deadline deadline = options.expiry.deadline(ctx);
  const bool keep_deadline = options.expiry.is_timeless;
  if (options.get) ctx.reply.bulk_or_null(ctx.read_string(key));
  if (options.only != SetCondition::always || options.condition) ctx.conditional();

  const Record* old =
      options.only != SetCondition::always || keep_deadline ? ctx.find(key) : nullptr;
  if (options.condition ? !options.condition->passes(ctx.find_string(key)) : options.refuses(old)) {
    if (!options.get) ctx.reply.null();
    return;
  }
  if (deadline) {
    store_until(ctx, key, text, *deadline, options.only);
  } else {
    store(ctx, key, text, keep_deadline && old != nullptr ? old->deadline() : std::nullopt);
    if (options.condition) give_set_effect(ctx, key, text, keep_deadline);
  }
  if (!options.get) ctx.reply.ok();
}

void set(Context& ctx, Args args) {
  if (args.size() > 2)
    return set_with_options(ctx, args[0], args[1],
                            SetOptions(ctx, args.subspan(2), SetOptions::Of::set));
  store(ctx, args[0], args[1]);
  ctx.reply.ok();
}

KeyUse set_key_use(protocol::Words request) {
  KeyUse use = kOW | kUpdate;
  for (const std::string_view option : request.subspan(3)) {
    if (protocol::equals_ignoring_case(option, "GET")) return kRW | kAccess | kUpdate;
    if (ValueCondition::is_keyword(option)) use = kRW | kUpdate;
  }
  return use;
}

void setnx(Context& ctx, Args args) {
  if (ctx.find(args[0]) != nullptr) return ctx.reply.integer(0);
  store(ctx, args[0], args[1]);
  ctx.reply.integer(1);
}

template <TimeForm Form>
void setex(Context& ctx, Args args) {
  store_until(ctx, args[0], args[2], to_positive_deadline(ctx, args[1], Form));
  ctx.reply.ok();
}

void getset(Context& ctx, Args args) {
  ctx.reply.bulk_or_null(ctx.read_string(args[0]));
  store(ctx, args[0], args[1]);
}

void getdel(Context& ctx, Args args) {
  const auto text = ctx.read_string(args[0]);
  ctx.reply.bulk_or_null(text);
  if (!text) return;
  ctx.took(*text);
  ctx.pin(ctx.request);
  ctx.erase(args[0]);
  ctx.changed("del", args[0]);
}

void getex(Context& ctx, Args args) {
  ExpiryOption expiry;
  for (Options options(args.subspan(1)); !options.done();) {
    if (!expiry.take(options, "PERSIST")) return ctx.fail(syntax_error());
  }
  const auto text = ctx.read_string(args[0]);
  ctx.reply.bulk_or_null(text);
  if (!text) return;
  if (const storage::Deadline deadline = expiry.deadline(ctx)) expire_at(ctx, args[0], *deadline);
  if (expiry.is_timeless) remove_deadline(ctx, args[0]);
}

void mget(Context& ctx, Args args) {
  ctx.reply.array(args.size());
  for (const std::string_view key : args) {
    const Record* record = ctx.find(key);
    const bool is_string = record != nullptr && record->type() == storage::String::kType;
    is_string ? ctx.reply.bulk(record->text()) : ctx.reply.null();
  }
}

void store_pairs(Context& ctx, Args args) {
  for (std::size_t i = 0; i < args.size(); i += 2) store(ctx, args[i], args[i + 1]);
}

void mset(Context& ctx, Args args) {
  if (args.size() % 2 != 0) return ctx.fail(protocol::wrong_arity(ctx.command.name));
  store_pairs(ctx, args);
  ctx.reply.ok();
}

void msetnx(Context& ctx, Args args) {
  if (args.size() % 2 != 0) return ctx.fail(protocol::wrong_arity(ctx.command.name));
  for (std::size_t i = 0; i < args.size(); i += 2) {
    if (ctx.find(args[i]) != nullptr) return ctx.reply.integer(0);
  }
  store_pairs(ctx, args);
  ctx.reply.integer(1);
}

void store_msetex_pair(Context& ctx, std::string_view key, std::string_view text,
                       storage::Deadline deadline, bool keeps_ttl) {
  if (!deadline) {
    const Record* old = keeps_ttl ? ctx.find(key) : nullptr;
    store(ctx, key, text, old != nullptr ? old->deadline() : std::nullopt);
    return give_set_effect(ctx, key, text, keeps_ttl);
  }
  if (ctx.has_come(*deadline)) return expire_at(ctx, key, *deadline);
  ctx.set_string(key, text, deadline);
  ctx.changed("expire", key);  // Redis raises these two in the reverse of SET's order
  ctx.changed("set", key);
  give_timed_set_effect(ctx, key, text, *deadline);
}

void msetex(Context& ctx, Args args) {
  const std::size_t count = to_integer_between(
      ctx, args[0], 1, std::numeric_limits<std::int32_t>::max(), "ERR invalid numkeys value");
  if (2 * count >= args.size())
    return ctx.fail(CommandError("ERR wrong number of key-value pairs"));
  const Args pairs = args.subspan(1, 2 * count);
  const SetOptions options(
      ctx, args.subspan(1 + pairs.size()),
      ctx.is_replayed() ? SetOptions::Of::replayed_msetex : SetOptions::Of::msetex);
  const storage::Deadline deadline = options.expiry.deadline(ctx);
  if (options.only != SetCondition::always) {
    ctx.conditional();
    for (std::size_t i = 0; i < pairs.size(); i += 2) {
      if (options.refuses(ctx.find(pairs[i]))) return ctx.reply.integer(0);
    }
  }
  for (std::size_t i = 0; i < pairs.size(); i += 2)
    store_msetex_pair(ctx, pairs[i], pairs[i + 1], deadline, options.expiry.is_timeless);
  ctx.reply.integer(1);
}

void strlen(Context& ctx, Args args) {
  ctx.reply.count(ctx.find_string(args[0]).value_or("").size());
}

void getrange(Context& ctx, Args args) {
  const std::int64_t start = to_integer(ctx, args[1]);
  const std::int64_t stop = to_integer(ctx, args[2]);
  const std::string_view text = ctx.find_string(args[0]).value_or("");
  const IndexRange range = clamp_string_range(start, stop, text.size());
  ctx.reply.bulk(text.substr(range.first, range.count));
}

// Returns the new size.
std::size_t write_at(Context& ctx, std::string_view key, std::size_t offset,
                     std::string_view bytes) {
  if (offset + bytes.size() > ctx.max_string_bytes()) {
    return failed(ctx, CommandError("ERR string exceeds maximum allowed size (proto-max-bulk-len)"),
                  std::size_t{0});
  }
  auto string = ctx.edit_string(key, offset + bytes.size());
  string.write(offset, bytes);
  return string.text().size();
}

void append(Context& ctx, Args args) {
  if (const auto text = ctx.find_string(args[0])) {
    ctx.reply.count(write_at(ctx, args[0], text->size(), args[1]));
  } else {
    ctx.set_string(args[0], args[1], std::nullopt);
    ctx.reply.count(args[1].size());
  }
  ctx.changed("append", args[0]);
}

void setrange(Context& ctx, Args args) {
  const std::int64_t offset = to_integer(ctx, args[1]);
  if (offset < 0) return ctx.fail(CommandError("ERR offset is out of range"));
  const std::size_t size = ctx.find_string(args[0]).value_or("").size();
  if (args[2].empty() || ctx.has_failed()) return ctx.reply.count(size);
  ctx.reply.count(write_at(ctx, args[0], static_cast<std::size_t>(offset), args[2]));
  ctx.changed("setrange", args[0]);
}

}  // namespace

void add_string_commands(CommandTable& table) {
  // clang-format off
  table.add(Group::string, {
      {"get", get, 2, kReadOnly | kFast, {key(1, kRO | kAccess)}, "1.0.0",
       "key", "Get a string."},
      {"set", set, -3, kWrite | kDenyOom,
       {variable_key(1, kRW | kAccess | kUpdate, set_key_use)}, "1.0.0",
       "key value [NX | XX | IFEQ value | IFNE value | IFDEQ digest | IFDNE digest] [GET] "
       "[EX seconds|PX milliseconds|EXAT unix-time-seconds|PXAT unix-time-milliseconds|KEEPTTL]",
       "Store a string, replacing whatever the key held."},
      {"setnx", setnx, 3, kWrite | kDenyOom | kFast | kConditional,
       {key(1, kOW | kInsert)}, "1.0.0",
       "key value", "Store a string if the key does not exist."},
      {"setex", setex<TimeForm::ex>, 4, kWrite | kDenyOom, {key(1, kOW | kUpdate)}, "2.0.0",
       "key seconds value", "Store a string that expires after some seconds."},
      {"psetex", setex<TimeForm::px>, 4, kWrite | kDenyOom, {key(1, kOW | kUpdate)}, "2.6.0",
       "key milliseconds value", "Store a string that expires after some milliseconds."},
      {"getset", getset, 3, kWrite | kDenyOom | kFast, {key(1, kRW | kAccess | kUpdate)}, "1.0.0",
       "key value", "Store a string and get the one it replaces."},
      {"getdel", getdel, 2, kWrite | kFast | kConditional, {key(1, kRW | kAccess | kDelete)}, "6.2.0",
       "key", "Get a string and delete its key."},
      {"getex", getex, -2, kWrite | kFast, {key(1, kRW | kAccess | kUpdate)}, "6.2.0",
       "key [EX seconds|PX milliseconds|EXAT unix-time-seconds|PXAT unix-time-milliseconds|"
       "PERSIST]",
       "Get a string and change its expiry."},
      {"mget", mget, -2, kReadOnly | kFast, {keys(1, -1, kRO | kAccess)}, "1.0.0",
       "key [key ...]", "Get several strings."},
      {"mset", mset, -3, kWrite | kDenyOom, {keys(1, -1, kOW | kUpdate, 2)}, "1.0.1",
       "key value [key value ...]", "Store several strings."},
      {"msetnx", msetnx, -3, kWrite | kDenyOom | kConditional,
       {keys(1, -1, kOW | kInsert, 2)}, "1.0.1",
       "key value [key value ...]", "Store several strings if none of the keys exists."},
      {"msetex", msetex, -4, kWrite | kDenyOom, {counted_keys(1, kOW | kUpdate, 2)}, "8.4.0",
       "numkeys key value [key value ...] [NX|XX] [EX seconds|PX milliseconds|"
       "EXAT unix-time-seconds|PXAT unix-time-milliseconds|KEEPTTL]",
       "Store several strings with one expiry: all of them, or none."},
      {"strlen", strlen, 2, kReadOnly | kFast, {key(1, kRO)}, "2.2.0",
       "key", "Get the length of a string."},
      {"getrange", getrange, 4, kReadOnly, {key(1, kRO | kAccess)}, "2.4.0",
       "key start end", "Get part of a string."},
      {"substr", getrange, 4, kReadOnly, {key(1, kRO | kAccess)}, "1.0.0",
       "key start end", "The old name of GETRANGE."},
      {"append", append, 3, kWrite | kDenyOom | kFast, {key(1, kRW | kInsert)}, "2.0.0",
       "key value", "Add to the end of a string."},
      {"setrange", setrange, 4, kWrite | kDenyOom, {key(1, kRW | kUpdate)}, "2.2.0",
       "key offset value", "Overwrite part of a string, padding it with zero bytes if needed."},
  });
  // clang-format on
}

}  // namespace cairn::server
