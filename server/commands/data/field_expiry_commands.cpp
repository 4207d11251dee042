// The commands that give the fields of a hash deadlines, and read them.

#include <algorithm>
#include <vector>

#include <absl/container/inlined_vector.h>

#include "server/commands/data/data_commands.hpp"
#include "server/commands/data/deadlines.hpp"
#include "server/commands/data/field_options.hpp"
#include "server/commands/data/hashing.hpp"
#include "server/table/arguments.hpp"
#include "server/table/command_table.hpp"

namespace cairn::server {
namespace {

using storage::Deadline;
using storage::Hash;
using storage::Instant;

// What these commands reply for each field.
constexpr int kNoSuchField = -2;
constexpr int kNoDeadline = -1;
constexpr int kNotChanged = 0;
constexpr int kChanged = 1;
constexpr int kFieldDeleted = 2;

// Gives fields one deadline, which deletes them if it has come, or takes theirs away.
class DeadlineChange {
 public:
  DeadlineChange(Context& ctx, Deadline deadline)
      : ctx_(ctx), deadline_(deadline), deletes_(deadline && ctx.has_come(*deadline)) {}

  bool deletes() const { return deletes_; }

  void apply(Hash::Editor& hash, std::string_view field) {
    deletes_ ? void(hash.erase(field)) : hash.set_deadline(field, deadline_);
    changed_.push_back(field);
  }

  // The effects are commands that Redis 7.4 has, whichever command made the change.
  void announce(std::string_view key) {
    if (changed_.empty()) return;
    if (!deletes_) {
      ctx_.changed(deadline_ ? "hexpire" : "hpersist", key);
      return give_fields_effect(ctx_, deadline_ ? "HPEXPIREAT" : "HPERSIST", key, deadline_,
                                changed_);
    }
    ctx_.changed("hdel", key);
    changed_.insert(changed_.begin(), {"HDEL", key});
    ctx_.effect(changed_);
  }

 private:
  Context& ctx_;
  Deadline deadline_;
  bool deletes_;
  absl::InlinedVector<std::string_view, 4> changed_;
};

void reply_for_absent_hash(Context& ctx, Args fields) {
  for (std::size_t i = 0; i < fields.size(); ++i) ctx.reply.integer(kNoSuchField);
}

template <TimeForm Form>
void hexpire(Context& ctx, Args args) {
  ctx.find<Hash>(args[0]);  // as in Redis, WRONGTYPE comes before any other error
  const ExpireFieldsOptions options(ctx, args.subspan(1), Form);
  if (options.condition != ExpireFieldsOptions::Condition::none) ctx.conditional();
  auto hash = edit_existing_hash(ctx, args[0], options.fields);
  ctx.reply.array(options.fields.size());
  if (!hash) return reply_for_absent_hash(ctx, options.fields);
  DeadlineChange change(ctx, options.deadline);
  for (const std::string_view field : options.fields) {
    const auto value = hash->hash().find_stored(field);
    if (!value || !options.allows(value->deadline)) {
      ctx.reply.integer(value ? kNotChanged : kNoSuchField);
      continue;
    }
    change.apply(*hash, field);
    ctx.reply.integer(change.deletes() ? kFieldDeleted : kChanged);
  }
  change.announce(args[0]);
}

void hpersist(Context& ctx, Args args) {
  ctx.find<Hash>(args[0]);
  const Args fields = to_fields(args.subspan(1));
  auto hash = edit_existing_hash(ctx, args[0], fields);
  ctx.reply.array(fields.size());
  if (!hash) return reply_for_absent_hash(ctx, fields);
  DeadlineChange change(ctx, std::nullopt);
  for (const std::string_view field : fields) {
    const auto value = hash->hash().find_stored(field);
    if (!value || !value->deadline) {
      ctx.reply.integer(value ? kNoDeadline : kNoSuchField);
      continue;
    }
    change.apply(*hash, field);
    ctx.reply.integer(kChanged);
  }
  change.announce(args[0]);
}

template <TimeForm Form>
void httl(Context& ctx, Args args) {
  const auto hash = find_hash(ctx, args[0]);
  const Args fields = to_fields(args.subspan(1));
  ctx.reply.array(fields.size());
  for (const std::string_view field : fields) {
    const auto value = hash ? hash->find_timed(field) : std::nullopt;
    if (!value || !value->deadline) {
      ctx.reply.integer(value ? kNoDeadline : kNoSuchField);
      continue;
    }
    const std::int64_t time =
        (*value->deadline - (is_relative(Form) ? ctx.now() : Instant())).count();
    ctx.reply.integer(in_seconds(Form) ? (time + 999) / 1000 : time);
  }
}

void hgetex(Context& ctx, Args args) {
  const auto view = find_hash(ctx, args[0]);
  const FieldAccessOptions options(ctx, args.subspan(1), FieldAccessOptions::Access::get);
  const bool may_change = options.deadline || options.persists;
  auto hash = may_change ? edit_existing_hash(ctx, args[0], options.fields) : std::nullopt;
  DeadlineChange change(ctx, options.deadline);
  ctx.reply.array(options.fields.size());
  for (const std::string_view field : options.fields) {
    std::optional<storage::TimedValue> value;
    if (hash) value = hash->hash().find_stored(field);
    if (!may_change && view) value = view->find_timed(field);
    value ? ctx.reply.bulk(value->text) : ctx.reply.null();
    if (hash && value && (options.deadline || value->deadline)) change.apply(*hash, field);
  }
  change.announce(args[0]);
}

void hgetdel(Context& ctx, Args args) {
  ctx.find<Hash>(args[0]);
  const Args fields = to_fields(args.subspan(1));
  auto hash = edit_existing_hash(ctx, args[0], fields);
  std::vector<std::string_view> effect{"HDEL", args[0]};
  effect.reserve(effect.size() + fields.size());
  ctx.reply.array(fields.size());
  for (const std::string_view field : fields) {
    const auto value = hash ? hash->hash().find_stored(field) : std::nullopt;
    value ? ctx.reply.bulk(value->text) : ctx.reply.null();
    if (!value) continue;
    ctx.took(field);
    ctx.took(value->text);
    hash->erase(field);
    effect.push_back(field);
  }
  if (effect.size() == 2) return;
  ctx.pin(ctx.request);
  ctx.changed("hdel", args[0]);
  ctx.effect(effect);
}

bool meets_conditions(Context& ctx, std::string_view key, const FieldAccessOptions& options) {
  if (!options.key_must_exist && !options.fields_must_exist) return true;
  ctx.conditional();
  const auto hash = find_hash(ctx, key);
  if (options.key_must_exist && *options.key_must_exist != (hash && hash->size() > 0)) return false;
  for (std::size_t i = 0; options.fields_must_exist && i < options.fields.size(); i += 2) {
    if (*options.fields_must_exist != (hash && hash->find(options.fields[i]))) return false;
  }
  return true;
}

// HSET, and then what gives the fields their deadlines, as Redis 7.4 and Valkey 9 have both.
void give_hsetex_effects(Context& ctx, std::string_view key, const FieldAccessOptions& options,
                         const Hash& hash, bool deletes) {
  std::vector<std::string_view> effect{"HSET", key};
  effect.insert(effect.end(), options.fields.begin(), options.fields.end());
  ctx.effect(effect);
  std::vector<std::string_view> names;
  for (std::size_t i = 0; i < options.fields.size(); i += 2) names.push_back(options.fields[i]);
  if (deletes) {
    names.insert(names.begin(), {"HDEL", key});
    return ctx.effect(names);
  }
  if (options.deadline) return give_fields_effect(ctx, "HPEXPIREAT", key, options.deadline, names);
  for (const std::string_view& name : options.keeps_ttl ? Args(names) : Args()) {
    if (const Deadline kept = hash.find_stored(name)->deadline)
      give_fields_effect(ctx, "HPEXPIREAT", key, kept, {&name, 1});
  }
}

void hsetex(Context& ctx, Args args) {
  const std::string_view key = args[0];
  const FieldAccessOptions options(ctx, args.subspan(1), FieldAccessOptions::Access::set);
  if (!meets_conditions(ctx, key, options)) return ctx.reply.integer(0);
  const Args pairs = options.fields;
  auto hash = edit_hash(ctx, key, pairs, 2);
  for (std::size_t i = 0; i < pairs.size(); i += 2) {
    const auto old = options.keeps_ttl ? hash.hash().find_stored(pairs[i]) : std::nullopt;
    hash.set(pairs[i], pairs[i + 1], old ? old->deadline : options.deadline);
  }
  const bool deletes = options.deadline && ctx.has_come(*options.deadline);
  if (ctx.wants_effects()) give_hsetex_effects(ctx, key, options, hash.hash(), deletes);
  ctx.changed("hset", key);
  for (std::size_t i = 0; deletes && i < pairs.size(); i += 2) hash.erase(pairs[i]);
  if (options.deadline) ctx.changed(deletes ? "hdel" : "hexpire", key);
  ctx.reply.integer(1);
}

}  // namespace

void add_field_expiry_commands(CommandTable& table) {
  using enum TimeForm;
  constexpr Flags kChanges = kWrite | kFast;
  constexpr Flags kReads = kReadOnly | kFast;
  constexpr KeySpec kUpdated = key(1, kRW | kUpdate);
  constexpr KeySpec kRead = key(1, kRO | kAccess);
  constexpr std::string_view kFields = "key FIELDS numfields field [field ...]";
  // clang-format off
  table.add(Group::hash, {
      {"hexpire", hexpire<ex>, -6, kChanges, {kUpdated}, "7.4.0",
       "key seconds [NX|XX|GT|LT] FIELDS numfields field [field ...]",
       "Have fields expire after some seconds."},
      {"hpexpire", hexpire<px>, -6, kChanges, {kUpdated}, "7.4.0",
       "key milliseconds [NX|XX|GT|LT] FIELDS numfields field [field ...]",
       "Have fields expire after some milliseconds."},
      {"hexpireat", hexpire<exat>, -6, kChanges, {kUpdated}, "7.4.0",
       "key unix-time-seconds [NX|XX|GT|LT] FIELDS numfields field [field ...]",
       "Have fields expire at a time in seconds."},
      {"hpexpireat", hexpire<pxat>, -6, kChanges, {kUpdated}, "7.4.0",
       "key unix-time-milliseconds [NX|XX|GT|LT] FIELDS numfields field [field ...]",
       "Have fields expire at a time in milliseconds."},
      {"hpersist", hpersist, -5, kChanges, {kUpdated}, "7.4.0",
       kFields, "Take the deadlines of fields away."},
      {"httl", httl<ex>, -5, kReads, {kRead}, "7.4.0",
       kFields, "Get the seconds that fields have left."},
      {"hpttl", httl<px>, -5, kReads, {kRead}, "7.4.0",
       kFields, "Get the milliseconds that fields have left."},
      {"hexpiretime", httl<exat>, -5, kReads, {kRead}, "7.4.0",
       kFields, "Get the deadlines of fields, in seconds."},
      {"hpexpiretime", httl<pxat>, -5, kReads, {kRead}, "7.4.0",
       kFields, "Get the deadlines of fields, in milliseconds."},
      {"hsetex", hsetex, -6, kChanges | kDenyOom, {kUpdated}, "8.0.0",
       "key [NX|XX] [FNX|FXX] [EX seconds|PX milliseconds|EXAT unix-time-seconds|"
       "PXAT unix-time-milliseconds|KEEPTTL] FIELDS numfields field value [field value ...]",
       "Set fields, and their deadline."},
      {"hgetex", hgetex, -5, kChanges, {key(1, kRW | kAccess | kUpdate)}, "8.0.0",
       "key [EX seconds|PX milliseconds|EXAT unix-time-seconds|PXAT unix-time-milliseconds|PERSIST] "
       "FIELDS numfields field [field ...]",
       "Get the values of fields, and change their deadline."},
      {"hgetdel", hgetdel, -5, kChanges, {key(1, kRW | kAccess | kDelete)}, "8.0.0",
       kFields, "Get the values of fields, and delete the fields."},
  });
  // clang-format on
}

}  // namespace cairn::server
