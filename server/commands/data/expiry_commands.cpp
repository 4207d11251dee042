#include <string>

#include "server/commands/data/data_commands.hpp"
#include "server/commands/data/deadlines.hpp"
#include "server/table/arguments.hpp"
#include "server/table/command_table.hpp"
#include "server/table/context.hpp"

namespace cairn::server {
namespace {

using storage::Record;

struct Conditions {
  Conditions(Context& ctx, Args args) {
    for (Options options(args); !options.done();) {
      if (options.take("NX")) {
        if_none = true;
      } else if (options.take("XX")) {
        if_any = true;
      } else if (options.take("GT")) {
        if_later = true;
      } else if (options.take("LT")) {
        if_sooner = true;
      } else {
        options.refuse(ctx, CommandError("ERR Unsupported option " + std::string(options.next())));
      }
    }
    if (if_none && (if_any || if_later || if_sooner)) {
      ctx.fail(CommandError("ERR NX and XX, GT or LT options at the same time are not compatible"));
    }
    if (if_later && if_sooner) {
      ctx.fail(CommandError("ERR GT and LT options at the same time are not compatible"));
    }
  }

  // For GT and LT, a key without a deadline counts as expiring later than any time.
  bool allow(storage::Deadline current, storage::Instant wanted) const {
    if (!current) return !if_any && !if_later;
    return !if_none && (!if_later || wanted > *current) && (!if_sooner || wanted < *current);
  }

  bool if_none = false;
  bool if_any = false;
  bool if_later = false;
  bool if_sooner = false;
};

template <TimeForm Form>
void expire(Context& ctx, Args args) {
  const Conditions conditions(ctx, args.subspan(2));
  const storage::Instant deadline = to_deadline(ctx, args[1], Form);
  if (args.size() > 2) ctx.conditional();
  const Record* record = ctx.find(args[0]);
  if (record == nullptr || !conditions.allow(record->deadline(), deadline)) {
    return ctx.reply.integer(0);
  }
  expire_at(ctx, args[0], deadline, args.subspan(2));
  ctx.reply.integer(1);
}

template <TimeForm Form>
void ttl(Context& ctx, Args args) {
  constexpr std::int64_t kNoKey = -2;
  constexpr std::int64_t kNoDeadline = -1;
  const Record* record = ctx.peek(args[0]);
  if (record == nullptr) return ctx.reply.integer(kNoKey);
  const storage::Deadline deadline = record->deadline();
  if (!deadline) return ctx.reply.integer(kNoDeadline);

  const std::int64_t time =
      (*deadline - (is_relative(Form) ? ctx.now() : storage::Instant())).count();
  // To the nearest second, in a way that cannot overflow.
  ctx.reply.integer(in_seconds(Form) ? time / 1000 + time % 1000 / 500 : time);
}

void persist(Context& ctx, Args args) {
  ctx.reply.integer(remove_deadline(ctx, args[0]) ? 1 : 0);
}

}  // namespace

void add_expiry_commands(CommandTable& table) {
  using enum TimeForm;
  // clang-format off
  table.add(Group::generic, {
      {"expire", expire<ex>, -3, kWrite | kFast, {key(1, kRW | kUpdate)}, "1.0.0",
       "key seconds [NX|XX|GT|LT]", "Make a key expire after some seconds."},
      {"pexpire", expire<px>, -3, kWrite | kFast, {key(1, kRW | kUpdate)}, "2.6.0",
       "key milliseconds [NX|XX|GT|LT]", "Make a key expire after some milliseconds."},
      {"expireat", expire<exat>, -3, kWrite | kFast, {key(1, kRW | kUpdate)}, "1.2.0",
       "key unix-time-seconds [NX|XX|GT|LT]", "Make a key expire at a time in seconds."},
      {"pexpireat", expire<pxat>, -3, kWrite | kFast, {key(1, kRW | kUpdate)}, "2.6.0",
       "key unix-time-milliseconds [NX|XX|GT|LT]", "Make a key expire at a time in milliseconds."},
      {"ttl", ttl<ex>, 2, kReadOnly | kFast, {key(1, kRO | kAccess)}, "1.0.0",
       "key", "Get the seconds until a key expires."},
      {"pttl", ttl<px>, 2, kReadOnly | kFast, {key(1, kRO | kAccess)}, "2.6.0",
       "key", "Get the milliseconds until a key expires."},
      {"expiretime", ttl<exat>, 2, kReadOnly | kFast, {key(1, kRO | kAccess)}, "7.0.0",
       "key", "Get the time at which a key expires, in seconds."},
      {"pexpiretime", ttl<pxat>, 2, kReadOnly | kFast, {key(1, kRO | kAccess)}, "7.0.0",
       "key", "Get the time at which a key expires, in milliseconds."},
      {"persist", persist, 2, kWrite | kFast, {key(1, kRW | kUpdate)}, "2.2.0",
       "key", "Stop a key from expiring."},
  });
  // clang-format on
}

}  // namespace cairn::server
