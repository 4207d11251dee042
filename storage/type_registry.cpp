#include "storage/type_registry.hpp"

#include <algorithm>
#include <stdexcept>
#include <string>

#include <fmt/core.h>

#include "protocol/words.hpp"

namespace cairn::storage {
namespace {

[[noreturn]] void refuse(const TypeInfo& type, std::string_view cause) {
  throw std::invalid_argument(fmt::format("cannot register the type '{}': {}", type.name, cause));
}

std::string describe(rdb::TypeId id) {
  if (!id.is_module()) return fmt::format("RDB type {}", id.type_byte());
  return fmt::format("RDB module type '{}' version {}", id.module_name(), id.module_version());
}

void check_complete(const TypeInfo& type) {
  if (type.name.empty()) refuse(type, "it has no name");
  if (type.acl_category.empty()) refuse(type, "it has no ACL category");
  if (type.save == nullptr) refuse(type, "it has no save function");
  if (type.freeze == nullptr) refuse(type, "it has no freeze function");
  const auto forms_with = [&](rdb::TypeId id) {
    return std::ranges::count(type.rdb_forms, id, &RdbForm::id);
  };
  if (forms_with(type.rdb_id) == 0) {
    refuse(type, fmt::format("it saves {}, but has no form to load that", describe(type.rdb_id)));
  }
  if (const Extension* extension = type.extension) {
    for (const rdb::Form form :
         {extension->in_redis, extension->in_valkey.value_or(rdb::Form{type.rdb_id})}) {
      if (forms_with(form.id) == 0)
        refuse(type, fmt::format("it saves {}, but has no form to load that", describe(form.id)));
    }
  }
  for (const RdbForm& form : type.rdb_forms) {
    if (form.load == nullptr) refuse(type, "it has no load function for " + describe(form.id));
    if (forms_with(form.id) > 1) refuse(type, "it has two forms for " + describe(form.id));
  }
}

}  // namespace

TypeRegistry::TypeRegistry(std::initializer_list<Type> types) {
  for (const Type type : types) add(type);
}

void TypeRegistry::add(Type type) {
  check_complete(*type);
  // Names are compared as SCAN's TYPE option compares them.
  const auto is_named = [&](std::string_view name) {
    return protocol::equals_ignoring_case(type->name, name);
  };
  if (is_named("none")) refuse(*type, "TYPE gives that name for a missing key");
  if (std::ranges::any_of(types_, is_named, &TypeInfo::name)) refuse(*type, "the name is taken");
  for (const RdbForm& form : type->rdb_forms) {
    if (const Type owner = owner_of(form.id)) {
      refuse(*type, fmt::format("{} belongs to '{}'", describe(form.id), owner->name));
    }
  }
  types_.push_back(type);
}

const RdbForm* TypeRegistry::find_form(rdb::TypeId id) const {
  for (const Type type : types_) {
    for (const RdbForm& form : type->rdb_forms) {
      if (form.id == id) return &form;
    }
  }
  return nullptr;
}

Type TypeRegistry::owner_of(rdb::TypeId id) const {
  for (const Type type : types_) {
    for (const RdbForm& form : type->rdb_forms) {
      if (form.id.equals_ignoring_module_version(id)) return type;
    }
  }
  return nullptr;
}

}  // namespace cairn::storage
