#include "plugins/host/variable.hpp"

#include <sched.h>

#include <algorithm>
#include <stdexcept>

#include <fmt/core.h>

#include "protocol/numbers.hpp"
#include "protocol/words.hpp"

namespace cairn::plugins {
namespace {

constexpr std::size_t kLongestVariableName = 64;
constexpr std::size_t kLongestSetting = 64 * 1024;

bool is_variable_name(std::string_view name) {
  return !name.empty() && name.size() <= kLongestVariableName &&
         name.find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789-_") == std::string_view::npos;
}

}  // namespace

Variable::Variable(const cairn_variable_spec& spec)
    : initial(std::string_view(spec.initial.data, spec.initial.size)),
      name_(std::string_view(spec.name.data, spec.name.size)),
      role_(spec.role),
      least_(spec.least),
      most_(spec.most) {
  if (!is_variable_name(name_)) {
    throw std::runtime_error(
        fmt::format("the name '{:.128}' is not 1 to {} lower-case letters, digits, - or _", name_,
                    kLongestVariableName));
  }
  if (role_ < CAIRN_INTEGER_SETTING || role_ > CAIRN_GAUGE)
    throw std::runtime_error(fmt::format("'{}' is of a kind that needs a newer Cairn", name_));
}

std::optional<std::string> Variable::fault_in(std::string_view value) const {
  if (role_ == CAIRN_INTEGER_SETTING) {
    const auto number = protocol::parse_integer(value);
    if (!number) return "argument couldn't be parsed into an integer";
    if (*number < least_ || *number > most_)
      return fmt::format("argument must be between {} and {} inclusive", least_, most_);
  }
  if (role_ == CAIRN_BOOLEAN_SETTING && !protocol::equals_ignoring_case(value, "yes") &&
      !protocol::equals_ignoring_case(value, "no")) {
    return "argument must be 'yes' or 'no'";
  }
  if (value.size() > kLongestSetting)
    return fmt::format("argument must have at most {} bytes", kLongestSetting);
  return std::nullopt;
}

void Variable::assign(std::string_view value) {
  const std::lock_guard lock(mutex_);
  text_ = role_ == CAIRN_BOOLEAN_SETTING ? protocol::to_lower(value) : std::string(value);
  if (role_ == CAIRN_BOOLEAN_SETTING) number_ = text_ == "yes" ? 1 : 0;
  if (role_ == CAIRN_INTEGER_SETTING) number_ = protocol::parse_integer(value).value_or(0);
}

std::string Variable::text() const {
  if (!is_setting()) return std::to_string(number());
  const std::lock_guard lock(mutex_);
  return text_;
}

std::size_t Variable::copy_text(std::span<char> room) const {
  const std::lock_guard lock(mutex_);
  if (text_.size() <= room.size()) text_.copy(room.data(), text_.size());
  return text_.size();
}

std::int64_t Variable::number() const {
  return role_ == CAIRN_COUNTER ? static_cast<std::int64_t>(count_.total()) : number_.load();
}

void Variable::add(std::int64_t amount) {
  if (role_ == CAIRN_COUNTER && amount > 0) count_.increment(std::max(sched_getcpu(), 0), amount);
  if (role_ == CAIRN_GAUGE) number_ += amount;
}

void Variable::set(std::int64_t value) {
  if (role_ == CAIRN_GAUGE) number_ = value;
}

}  // namespace cairn::plugins
