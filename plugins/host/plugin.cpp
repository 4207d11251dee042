#include "plugins/host/plugin.hpp"

#include <algorithm>
#include <cstring>
#include <stdexcept>
#include <utility>

#include <climits>
#include <fmt/core.h>

#include "plugins/host/signature.hpp"
#include "protocol/error.hpp"
#include "protocol/numbers.hpp"

namespace cairn::plugins {
namespace {

constexpr std::uint32_t kAllKinds =
    CAIRN_KIND_TXN | CAIRN_KIND_PROC | CAIRN_KIND_READ | CAIRN_KIND_RMW;

bool is_complete(const cairn_class& code) {
  const auto needs = [&](std::uint32_t kinds, auto function) {
    return (code.kinds & kinds) == 0 || function != nullptr;
  };
  return (code.kinds & kAllKinds) != 0 && needs(kAllKinds, code.create) &&
         needs(kAllKinds, code.destroy) && needs(CAIRN_KIND_TXN, code.prepare) &&
         needs(CAIRN_KIND_TXN | CAIRN_KIND_RMW, code.main) && needs(CAIRN_KIND_READ, code.read) &&
         needs(CAIRN_KIND_PROC, code.finalize);
}

bool has_valid_keys(const cairn_class& code) {
  if (code.key_step == 0) return true;
  const int most = code.default_params >= 0 ? code.default_params : INT_MAX;
  return code.key_step > 0 && code.first_key > 0 && code.first_key <= most &&
         code.last_key <= most && (code.last_key < 0 || code.last_key >= code.first_key);
}

void check_class(const Plugin& plugin, const cairn_class& code) {
  const auto refusal = [&](std::string_view cause) {
    return std::runtime_error(fmt::format("class '{}' {}", view(code.class_name), cause));
  };
  if (is_type_command(code)) {
    if (code.run == nullptr || plugin.type_named(view(code.type_name)) == nullptr)
      throw refusal("lacks its function or its type");
    if ((code.flags & ~CAIRN_HINTS) != 0) throw refusal("has a flag that needs a newer Cairn");
    return;
  }
  constexpr std::uint32_t kAllowedFlags = CAIRN_MAY_BLOCK | CAIRN_HINTS;
  if ((code.kinds & ~kAllKinds) != 0 || (code.flags & ~kAllowedFlags) != 0)
    throw refusal("has a kind or a flag that needs a newer Cairn");
  if (!is_complete(code)) throw refusal("lacks a function that its kind needs");
  if (!has_valid_keys(code)) throw refusal("has key positions that its arguments cannot have");
}

protocol::CommandError cannot_load(std::string_view path, const std::runtime_error& cause) {
  return protocol::CommandError(fmt::format("ERR cannot load '{}': {}", path, cause.what()));
}

const cairn_plugin& find_entry(const SharedLibrary& library) {
  const auto* entry = static_cast<const cairn_plugin*>(library.find("cairn_plugin_entry"));
  if (entry == nullptr) {
    throw std::runtime_error("it is not a Cairn plugin: it exports no cairn_plugin_entry");
  }
  if (entry->abi_version != CAIRN_ABI_VERSION) {
    throw std::runtime_error(fmt::format("it has ABI version {}, and this server has version {}",
                                         entry->abi_version, CAIRN_ABI_VERSION));
  }
  if (entry->host_size > sizeof(cairn_host)) {
    throw std::runtime_error("it was built with the SDK of a newer Cairn");
  }
  if (entry->name == nullptr || !is_valid_name(entry->name) || entry->load == nullptr) {
    throw std::runtime_error(fmt::format("it needs a load function, and a name of {}", kNameRule));
  }
  return *entry;
}

}  // namespace

struct Plugin::Loader : cairn_loader {
  explicit Loader(Plugin& target) : cairn_loader{&on_class, &on_failure}, plugin(target) {}

  static void on_class(cairn_loader* self, const cairn_class* code) noexcept {
    static_cast<Loader*>(self)->plugin.add_class(*code);
  }
  static void on_failure(cairn_loader* self, cairn_slice text) noexcept {
    static_cast<Loader*>(self)->reason = view(text);
  }

  Plugin& plugin;
  std::string reason = "it gave no reason";
};

Plugin::Plugin(std::string_view path, std::string_view image, const LogSink& log)
    : path_(path), digest_(sha256_hex(image)) {
  try {
    library_.emplace(path.substr(path.rfind('/') + 1), image);
    const cairn_plugin& entry = find_entry(*library_);
    name_ = entry.name;
    version_ = entry.version;
  } catch (const std::runtime_error& error) {
    throw cannot_load(path, error);
  }
  services_.emplace(name_, log);
}

Plugin::Plugin(const cairn_class& code, const LogSink& log) : name_("embedded") {
  services_.emplace(name_, log);
  add_class(code);
}

Plugin::~Plugin() {
  release_classes();
  services_->release_hook();
}

void Plugin::start(std::vector<std::string> args, const SettingValues& configured,
                   const Plugin* predecessor, const std::optional<std::string>& state) {
  args_ = std::move(args);
  Services::Start start{.args = args_, .configured = configured, .state = state};
  if (predecessor != nullptr) {
    start.predecessor = &predecessor->services();
    start.state_version = predecessor->version();
  }
  try {
    load(start);
  } catch (const std::runtime_error& error) {
    throw cannot_load(path_, error);
  }
}

void Plugin::load(const Services::Start& start) {
  std::vector<cairn_slice> args(args_.size());
  std::ranges::transform(args_, args.begin(), to_slice);
  const auto* newer = static_cast<const cairn_start*>(library_->find("cairn_plugin_start"));
  Loader loader(*this);
  cairn_status status = CAIRN_FAILED;
  services_->during_start(start, [&] {
    status = newer != nullptr ? (*newer)(&loader, &*services_, args.data(), args.size())
                              : find_entry(*library_).load(&loader, args.data(), args.size());
  });
  if (status != CAIRN_OK) throw std::runtime_error("it refused to start: " + loader.reason);
  for (const cairn_type& type : services_->types()) types_.emplace_back(*this, type);
  for (const cairn_class& code : classes_) check_class(*this, code);
}

const ValueType* Plugin::type_named(std::string_view name) const {
  const auto found = std::ranges::find(types_, name, &ValueType::name);
  return found != types_.end() ? &*found : nullptr;
}

void Plugin::add_class(const cairn_class& given) {
  // An older plugin's structure is shorter, and what it lacks stays null.
  cairn_class& code = classes_.emplace_back();
  std::memcpy(&code, &given, std::min(given.size, sizeof code));
  for (cairn_slice* name : {&code.class_name, &code.default_name, &code.type_name}) {
    *name = to_slice(names_.emplace_back(view(*name)));
  }
}

void Plugin::release_classes() noexcept {
  for (const cairn_class& code : classes_) {
    if (code.release_factory != nullptr) code.release_factory(code.factory);
  }
}

bool is_valid_name(std::string_view name) {
  constexpr std::size_t kMaxSize = 128;
  const auto is_allowed = [](char c) {
    const char lower = protocol::to_lower(c);
    return (lower >= 'a' && lower <= 'z') || (c >= '0' && c <= '9') || c == '_' || c == '-' ||
           c == '.' || c == ':';
  };
  return !name.empty() && name.size() <= kMaxSize && std::ranges::all_of(name, is_allowed) &&
         !protocol::parse_integer(name);
}

}  // namespace cairn::plugins
