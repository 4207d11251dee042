#pragma once

#include <array>
#include <cstdint>
#include <string_view>
#include <utility>

#include "server/table/command.hpp"
#include "storage/key.hpp"

// What the commands that set a key's expiry share.
namespace cairn::server {

// The four ways to give a time, named after SET's options.
enum class TimeForm : std::uint8_t { ex, px, exat, pxat };

inline constexpr std::array<std::pair<std::string_view, TimeForm>, 4> kTimeOptions{
    {{"EX", TimeForm::ex},
     {"PX", TimeForm::px},
     {"EXAT", TimeForm::exat},
     {"PXAT", TimeForm::pxat}}};

constexpr bool in_seconds(TimeForm form) {
  return form == TimeForm::ex || form == TimeForm::exat;
}

constexpr bool is_relative(TimeForm form) {
  return form == TimeForm::ex || form == TimeForm::px;
}

// Parse an expiry time. EXPIRE takes any number that does not overflow; SET and GETEX take only a
// positive one.
storage::Instant to_deadline(Context& ctx, std::string_view text, TimeForm form);
storage::Instant to_positive_deadline(Context& ctx, std::string_view text, TimeForm form);

// Both functions below call ctx.changed(), and record an effect that does not depend on the clock.

// Deletes the key if `deadline` has passed. `conditions` are EXPIRE's NX, XX, GT or LT, which are
// copied into the effect.
void expire_at(Context& ctx, std::string_view key, storage::Instant deadline, Args conditions = {});
// Returns whether the key had a deadline.
bool remove_deadline(Context& ctx, std::string_view key);

}  // namespace cairn::server
