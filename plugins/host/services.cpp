#include "plugins/host/services.hpp"

#include <algorithm>
#include <cstring>
#include <stdexcept>
#include <utility>

#include <fmt/core.h>

#include "plugins/host/plugin.hpp"
#include "txn/override.hpp"

namespace cairn::plugins {
namespace {

constexpr std::size_t kMaxVariables = 256;
constexpr std::size_t kMaxTypes = 64;
constexpr std::size_t kMaxLinesEachSecond = 1000;
constexpr std::size_t kLongestLine = 4096;

}  // namespace

// The functions of cairn_services. No exception may cross into the plugin.
struct Services::Table {
  static Services& of(cairn_services* services) { return *static_cast<Services*>(services); }

  static void log(cairn_services* services, std::int32_t level, cairn_slice text) noexcept try {
    Severity severity = level >= CAIRN_LOG_WARNING ? Severity::warning : Severity::notice;
    if (level <= CAIRN_LOG_VERBOSE) severity = Severity::verbose;
    of(services).write_log(severity, view(text));
  } catch (const std::bad_alloc&) {
    return;  // a lost line is no reason to fail the call
  }

  static cairn_variable* add_variable(cairn_services* services,
                                      const cairn_variable_spec* given) noexcept {
    Services& self = of(services);
    if (self.start_ == nullptr) return nullptr;
    cairn_variable_spec spec{};
    std::memcpy(&spec, given, std::min(given->size, sizeof spec));
    try {
      return &self.declare(spec);
    } catch (const std::exception& error) {
      if (!self.refusal_) self.refusal_ = error.what();
      return nullptr;
    }
  }

  static std::int64_t number(const cairn_variable* variable) noexcept {
    return static_cast<const Variable*>(variable)->number();
  }
  static std::size_t text(const cairn_variable* variable, char* out, std::size_t room) noexcept {
    return static_cast<const Variable*>(variable)->copy_text({out, room});
  }
  static void add(cairn_variable* variable, std::int64_t amount) noexcept {
    static_cast<Variable*>(variable)->add(amount);
  }
  static void set(cairn_variable* variable, std::int64_t value) noexcept {
    static_cast<Variable*>(variable)->set(value);
  }

  static void on_replace(cairn_services* services, cairn_status (*write)(void*, cairn_services*),
                         void* data, void (*release)(void*)) noexcept {
    Services& self = of(services);
    Hook unwanted{write, data, release};
    if (self.start_ != nullptr) std::swap(unwanted, self.hook_);
    if (unwanted.release != nullptr) unwanted.release(unwanted.data);
  }

  static void give_state(cairn_services* services, cairn_slice bytes) noexcept try {
    of(services).given_ = view(bytes);
  } catch (const std::bad_alloc&) {
    of(services).given_.reset();
  }

  static std::int32_t inherited(cairn_services* services, cairn_slice* bytes,
                                std::int32_t* version) noexcept {
    const Start* start = of(services).start_;
    if (start == nullptr || !start->state) return 0;
    *bytes = to_slice(*start->state);
    *version = start->state_version;
    return 1;
  }

  static void add_type(cairn_services* services, const cairn_type* given) noexcept {
    Services& self = of(services);
    if (self.start_ == nullptr) return;
    if (self.types_.size() == kMaxTypes) {
      self.refusal_ = fmt::format("the limit is {} types", kMaxTypes);
      return;
    }
    cairn_type& type = self.types_.emplace_back();
    std::memcpy(&type, given, std::min(given->size, sizeof type));
    type.name = to_slice(self.type_names_.emplace_back(view(type.name)));
  }
};

Services::Services(std::string plugin_name, LogSink sink)
    : cairn_services{.size = sizeof(cairn_services),
                     .log = Table::log,
                     .add_variable = Table::add_variable,
                     .number = Table::number,
                     .text = Table::text,
                     .add = Table::add,
                     .set = Table::set,
                     .on_replace = Table::on_replace,
                     .give_state = Table::give_state,
                     .inherited = Table::inherited,
                     .add_type = Table::add_type},
      plugin_name_(std::move(plugin_name)),
      sink_(std::move(sink)) {}

void Services::during_start(const Start& start, absl::FunctionRef<void()> run) {
  const txn::Override starting(start_, &start);
  run();
  if (refusal_) throw std::runtime_error(*refusal_);
}

void Services::release_hook() noexcept {
  const Hook hook = std::exchange(hook_, {});
  if (hook.release != nullptr) hook.release(hook.data);
}

Variable& Services::declare(const cairn_variable_spec& spec) {
  if (variables_.size() == kMaxVariables)
    throw std::runtime_error(fmt::format("the limit is {} settings and metrics", kMaxVariables));
  auto variable = std::make_shared<Variable>(spec);
  if (std::ranges::count(variables_, variable->name(), &Variable::name) != 0)
    throw std::runtime_error(fmt::format("it declares '{}' twice", variable->name()));

  if (variable->is_setting()) {
    give_first_value(*variable);
  } else if (start_->predecessor != nullptr) {
    for (const auto& old : start_->predecessor->variables()) {
      if (old->name() == variable->name() && old->role() == variable->role()) variable = old;
    }
  }
  return *variables_.emplace_back(std::move(variable));
}

void Services::give_first_value(Variable& setting) const {
  const std::vector<std::string>& args = start_->args;
  // Other arguments may stand between the pairs, so a name counts wherever it is.
  for (std::size_t at = 0; at < args.size(); ++at) {
    if (!protocol::equals_ignoring_case(args[at], setting.name())) continue;
    if (++at == args.size())
      throw std::runtime_error(fmt::format("the argument {} needs a value", setting.name()));
    setting.initial = args[at];
  }
  const auto configured = start_->configured.find(full_name(setting));
  const std::string& value =
      configured != start_->configured.end() ? configured->second : setting.initial;
  for (const std::string& each : {setting.initial, value}) {
    if (const auto fault = setting.fault_in(each))
      throw std::runtime_error(fmt::format("{}: {}", full_name(setting), *fault));
  }
  setting.assign(value);
}

std::string Services::full_name(const Variable& setting) const {
  return protocol::to_lower(plugin_name_) + '.' + setting.name();
}

void Services::write_log(Severity severity, std::string_view line) {
  if (!sink_.wants(severity)) return;
  std::size_t lines = 0;
  {
    const std::lock_guard lock(log_mutex_);
    const auto now = std::chrono::steady_clock::now();
    if (now - second_began_ >= std::chrono::seconds(1)) {
      second_began_ = now;
      lines_this_second_ = 0;
    }
    lines = ++lines_this_second_;
  }
  if (lines <= kMaxLinesEachSecond) {
    sink_.write(severity, fmt::format("Plugin {}: {}", plugin_name_, line.substr(0, kLongestLine)));
  } else if (lines == kMaxLinesEachSecond + 1) {
    sink_.write(Severity::warning,
                fmt::format("Plugin {} has logged {} lines in a second. The rest of that second's "
                            "are dropped",
                            plugin_name_, kMaxLinesEachSecond));
  }
}

std::string Services::write_state() {
  given_.emplace();
  const cairn_status status = hook_.write(hook_.data, this);
  std::optional<std::string> given = std::exchange(given_, std::nullopt);
  if (!given) throw std::bad_alloc();
  if (status != CAIRN_OK) throw std::runtime_error(*given);
  return std::move(*given);
}

}  // namespace cairn::plugins
