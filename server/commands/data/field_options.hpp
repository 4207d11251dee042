#pragma once

#include <cstdint>
#include <optional>

#include "server/commands/data/deadlines.hpp"
#include "server/table/arguments.hpp"
#include "server/table/context.hpp"

// The arguments of the commands on the deadlines of fields, from the word after the key on. A bad
// one throws CommandError, with Redis's text.
namespace cairn::server {

// FIELDS count field [field ...], and nothing else.
Args to_fields(Args args);

// For the HEXPIRE family: time [NX|XX|GT|LT] FIELDS count field [field ...]
struct ExpireFieldsOptions {
  enum class Condition : std::uint8_t { none, nx, xx, gt, lt };

  ExpireFieldsOptions(Context& ctx, Args args, TimeForm form);

  // Whether the condition holds for a field that has this deadline.
  bool allows(storage::Deadline present) const;

  storage::Instant deadline;
  Condition condition = Condition::none;
  Args fields;
};

// For HGETEX and HSETEX, whose options come in any order.
struct FieldAccessOptions {
  enum class Access : bool { get, set };

  FieldAccessOptions(Context& ctx, Args args, Access access);

  Args fields;  // for HSETEX, each is followed by its value
  storage::Deadline deadline;
  bool persists = false;
  bool keeps_ttl = false;
  std::optional<bool> fields_must_exist;  // by FXX and FNX
  std::optional<bool> key_must_exist;     // by XX and NX, which only Valkey has

 private:
  // Each returns false if the next word is none of its options.
  bool take_time(Context& ctx, Options& options, Access access);
  bool take_condition(Options& options);
};

}  // namespace cairn::server
