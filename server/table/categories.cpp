#include "server/table/categories.hpp"

#include <array>
#include <stdexcept>
#include <string>
#include <utility>

#include "storage/type_info.hpp"
#include "storage/types/bloom.hpp"
#include "storage/types/hash.hpp"
#include "storage/types/json.hpp"
#include "storage/types/list.hpp"
#include "storage/types/set.hpp"
#include "storage/types/sorted_set.hpp"
#include "storage/types/stream.hpp"
#include "storage/types/string.hpp"

namespace cairn::server {
namespace {

constexpr auto kNames = std::to_array<std::string_view>(
    {"@keyspace",   "@read",        "@write",     "@set",         "@sortedset", "@list",
     "@hash",       "@string",      "@bitmap",    "@hyperloglog", "@geo",       "@stream",
     "@pubsub",     "@admin",       "@fast",      "@slow",        "@blocking",  "@dangerous",
     "@connection", "@transaction", "@scripting", "@json",        "@bloom"});
static_assert(kNames.size() == static_cast<std::size_t>(Category::bloom) + 1);

constexpr Flags kOverridesGroupCategory =
    kAclConnection | kAclKeyspace | kAclList | kAclSet | kAclSortedSet;

constexpr auto kImpliedByFlags = std::to_array<std::pair<Flags, Category>>({
    {kReadOnly, Category::read},
    {kWrite, Category::write},
    {kPubSub, Category::pubsub},
    {kFast, Category::fast},
    {kBlocking, Category::blocking},
    {kAdmin | kAclAdmin, Category::admin},
    {kAdmin | kAclDangerous, Category::dangerous},
    {kAclConnection, Category::connection},
    {kAclKeyspace, Category::keyspace},
    {kAclList, Category::list},
    {kAclSet, Category::set},
    {kAclSortedSet, Category::sorted_set},
});

struct GroupTraits {
  std::string_view name;
  Categories implied = 0;
};

Categories category_of(storage::Type type) {
  if (const Categories category = category_named(type->acl_category)) return category;
  throw std::logic_error("the type '" + std::string(type->name) + "' has an unknown ACL category");
}

GroupTraits traits_of(Group group) {
  // clang-format off
  switch (group) {
    case Group::generic:      return {"generic", only(Category::keyspace)};
    case Group::string:       return {"string", category_of(storage::String::kType)};
    case Group::list:         return {"list", category_of(storage::List::kType)};
    case Group::set:          return {"set", category_of(storage::Set::kType)};
    case Group::sorted_set:   return {"sorted-set", category_of(storage::SortedSet::kType)};
    case Group::hash:         return {"hash", category_of(storage::Hash::kType)};
    case Group::stream:       return {"stream", category_of(storage::Stream::kType)};
    case Group::bitmap:       return {"bitmap", only(Category::bitmap)};
    case Group::hyperloglog:  return {"hyperloglog", only(Category::hyperloglog)};
    case Group::geo:          return {"geo", only(Category::geo)};
    case Group::json:         return {"json", category_of(storage::Json::kType)};
    case Group::bloom:        return {"bf", category_of(storage::Bloom::kType)};
    case Group::pubsub:       return {"pubsub"};
    case Group::transactions: return {"transactions", only(Category::transaction)};
    case Group::connection:   return {"connection", only(Category::connection)};
    case Group::server:       return {"server"};
    case Group::scripting:    return {"scripting", only(Category::scripting)};
    case Group::cluster:      return {"cluster"};
  }
  // clang-format on
  return {};
}

}  // namespace

Categories categories_of(const Command& command) {
  Categories categories = command.has(kFast) ? 0 : only(Category::slow);
  for (const auto& [flags, category] : kImpliedByFlags) {
    if (command.has(flags)) categories |= only(category);
  }
  // EVAL_RO and its like are not in @read: each command that a script runs is checked by itself.
  if (command.has(kScript)) categories &= ~only(Category::read);
  // A row that only holds subcommands touches no data.
  if (command.run && !command.has(kOverridesGroupCategory))
    categories |= traits_of(command.group).implied;
  return categories;
}

std::vector<std::string_view> category_names(Categories categories) {
  std::vector<std::string_view> names;
  for (std::size_t i = 0; i < kNames.size(); ++i) {
    if ((categories & only(static_cast<Category>(i))) != 0) names.push_back(kNames[i]);
  }
  return names;
}

Categories category_named(std::string_view name) {
  for (std::size_t i = 0; i < kNames.size(); ++i) {
    if (protocol::equals_ignoring_case(kNames[i].substr(1), name))
      return only(static_cast<Category>(i));
  }
  return 0;
}

std::string_view name_of(Group group) {
  return traits_of(group).name;
}

}  // namespace cairn::server
