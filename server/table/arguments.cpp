#include "server/table/arguments.hpp"

#include <algorithm>
#include <limits>
#include <optional>

#include <fmt/core.h>

namespace cairn::server {
namespace {

CommandError out_of_range(std::optional<std::int64_t> value, std::int64_t min, std::int64_t max,
                          const char* error) {
  if (error != nullptr) return CommandError{error};
  if (!value) return CommandError{kNotAnInteger};
  return CommandError{
      fmt::format("ERR value is out of range, value must between {} and {}", min, max)};
}

}  // namespace

std::int64_t to_integer_between(std::string_view text, std::int64_t min, std::int64_t max,
                                const char* error) {
  const auto value = protocol::parse_integer(text);
  if (value && *value >= min && *value <= max) return *value;
  throw out_of_range(value, min, max, error);
}

std::int64_t to_integer_between(Context& ctx, std::string_view text, std::int64_t min,
                                std::int64_t max, const char* error) {
  const auto value = protocol::parse_integer(text);
  if (value && *value >= min && *value <= max) return *value;
  return failed(ctx, out_of_range(value, min, max, error), std::clamp<std::int64_t>(0, min, max));
}

double to_double(Context& ctx, std::string_view text, const char* error) {
  if (const auto value = protocol::parse_double(text)) return *value;
  return failed(ctx, CommandError(error), 0.0);
}

long double to_long_double(Context& ctx, std::string_view text, const char* error) {
  if (const auto value = protocol::parse_long_double(text)) return *value;
  return failed(ctx, CommandError(error), 0.0L);
}

storage::Db to_database(Context& ctx, std::string_view text) {
  using Int = std::numeric_limits<std::int32_t>;
  const std::int64_t index = to_integer_between(ctx, text, Int::min(), Int::max());
  if (index < 0 || static_cast<std::size_t>(index) >= ctx.databases())
    return failed(ctx, CommandError("ERR DB index is out of range"), ctx.db());
  return static_cast<storage::Db>(index);
}

}  // namespace cairn::server
