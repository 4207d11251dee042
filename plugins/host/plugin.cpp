#include "plugins/host/plugin.hpp"

#include <algorithm>
#include <cstring>
#include <stdexcept>

#include <fmt/core.h>

#include "protocol/error.hpp"
#include "protocol/numbers.hpp"
#include "storage/key.hpp"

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

Plugin::Plugin(std::string_view path, std::string_view image, protocol::Words args)
    : path_(path), args_(args.begin(), args.end()), digest_(storage::hash_bytes(image)) {
  try {
    library_.emplace(image);
    load(args);
  } catch (const std::runtime_error& error) {
    release_classes();
    throw protocol::CommandError(fmt::format("ERR cannot load '{}': {}", path, error.what()));
  }
}

Plugin::Plugin(const cairn_class& code) : name_("embedded") {
  add_class(code);
}

Plugin::~Plugin() {
  release_classes();
}

bool Plugin::was_loaded_from(std::string_view image) const {
  return library_ && digest_ == storage::hash_bytes(image);
}

void Plugin::load(protocol::Words args) {
  const cairn_plugin& entry = find_entry(*library_);
  name_ = entry.name;
  version_ = entry.version;

  std::vector<cairn_slice> slices(args.size());
  std::ranges::transform(args, slices.begin(), to_slice);
  Loader loader(*this);
  if (entry.load(&loader, slices.data(), slices.size()) != CAIRN_OK) {
    throw std::runtime_error("it refused to start: " + loader.reason);
  }
  for (const cairn_class& code : classes_) {
    if (is_complete(code)) continue;
    throw std::runtime_error(
        fmt::format("class '{}' lacks a function that its kind needs", view(code.class_name)));
  }
}

void Plugin::add_class(const cairn_class& given) {
  // An older plugin's structure is shorter, and what it lacks stays null.
  cairn_class& code = classes_.emplace_back();
  std::memcpy(&code, &given, std::min(given.size, sizeof code));
  for (cairn_slice* name : {&code.class_name, &code.default_name}) {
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
