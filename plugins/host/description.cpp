#include "plugins/host/description.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <map>
#include <span>
#include <stdexcept>
#include <utility>

#include <nlohmann/json.hpp>

#include "protocol/words.hpp"

namespace cairn::plugins {
namespace {

using Json = nlohmann::json;
using Vocabulary = std::span<const std::string_view>;

constexpr std::size_t kMaxMebibytes = 16;
// Only arguments are read by recursion: the JSON parser keeps its stack on the heap.
constexpr int kMaxArgumentDepth = 16;
constexpr int kMaxPosition = 1'000'000;
constexpr std::size_t kMaxQuoted = 200;  // of the document's own text in an error

constexpr auto kFlags = std::to_array<std::string_view>({"write",
                                                         "readonly",
                                                         "denyoom",
                                                         "module",
                                                         "admin",
                                                         "pubsub",
                                                         "noscript",
                                                         "blocking",
                                                         "loading",
                                                         "stale",
                                                         "skip_monitor",
                                                         "skip_slowlog",
                                                         "asking",
                                                         "fast",
                                                         "no_auth",
                                                         "no_mandatory_keys",
                                                         "no_async_loading",
                                                         "no_multi",
                                                         "movablekeys",
                                                         "allow_busy",
                                                         "random",
                                                         "sort_for_script"});
constexpr auto kCategories = std::to_array<std::string_view>(
    {"@keyspace",   "@read",        "@write",     "@set",         "@sortedset", "@list",
     "@hash",       "@string",      "@bitmap",    "@hyperloglog", "@geo",       "@stream",
     "@pubsub",     "@admin",       "@fast",      "@slow",        "@blocking",  "@dangerous",
     "@connection", "@transaction", "@scripting", "@custom",      "@garnet"});
constexpr auto kGroups = std::to_array<std::string_view>(
    {"bitmap", "cluster", "connection", "generic", "geo", "hash", "hyperloglog", "list", "module",
     "pubsub", "scripting", "sentinel", "server", "set", "sorted-set", "stream", "string",
     "transactions"});
constexpr auto kTypes = std::to_array<std::string_view>(
    {"string", "integer", "double", "key", "pattern", "unix-time", "pure-token", "oneof", "block"});
constexpr auto kArgumentFlags =
    std::to_array<std::string_view>({"optional", "multiple", "multiple_token"});

// Makes "NoAuth", "no_auth" and "no-auth" the same word.
std::string fold(std::string_view word) {
  std::string folded = protocol::to_lower(word);
  std::erase_if(folded, [](char c) { return c == '_' || c == '-' || c == '@' || c == ' '; });
  return folded;
}

// An object of the document. It finds fields in any spelling, and takes null for absent.
class Object {
 public:
  Object(const Json& json, std::string path) : json_(&json), path_(std::move(path)) {
    if (!json.is_object()) throw std::runtime_error(path_ + " must be an object");
  }

  [[noreturn]] void refuse(std::string_view field, const std::string& cause) const {
    throw std::runtime_error(path_ + "." + std::string(field) + " " + cause);
  }

  std::string text(std::string_view field) const {
    const Json* value = find(field);
    if (value == nullptr) return {};
    if (!value->is_string()) refuse(field, "must be a string");
    return value->get<std::string>();
  }

  int position(std::string_view field) const {
    const Json* value = find(field);
    if (value == nullptr) return 0;
    if (!value->is_number_integer() || std::abs(value->get<double>()) > kMaxPosition) {
      const std::string limit = std::to_string(kMaxPosition);
      refuse(field, "must be an integer from -" + limit + " to " + limit);
    }
    return value->get<int>();
  }

  bool is_true(std::string_view field) const {
    const Json* value = find(field);
    if (value == nullptr) return false;
    if (!value->is_boolean()) refuse(field, "must be true or false");
    return value->get<bool>();
  }

  // In the vocabulary's spelling. Empty if it is absent or "None".
  std::string word(std::string_view field, Vocabulary known) const {
    return spell(field, text(field), known);
  }

  // From an array, or from a string with commas.
  std::vector<std::string> words(std::string_view field, Vocabulary known) const {
    std::vector<std::string> words;
    const Json* value = find(field);
    if (value == nullptr) return words;
    // Iterating over a scalar yields the scalar.
    for (const Json& item : *value) {
      if (value->is_object() || !item.is_string()) {
        refuse(field, "must be a string or an array of strings");
      }
      const std::string_view list = item.get_ref<const std::string&>();
      for (std::size_t begin = 0, end = 0; begin < list.size(); begin = end + 1) {
        end = std::min(list.find(',', begin), list.size());
        std::string word = spell(field, list.substr(begin, end - begin), known);
        if (!word.empty() && std::ranges::count(words, word) == 0) words.push_back(std::move(word));
      }
    }
    return words;
  }

  std::vector<Object> objects(std::string_view field) const {
    const Json* value = find(field);
    if (value == nullptr) return {};
    if (!value->is_array()) refuse(field, "must be an array");
    return elements(*value, path_ + "." + std::string(field));
  }

  static std::vector<Object> elements(const Json& array, const std::string& path) {
    std::vector<Object> objects;
    for (const Json& item : array) {
      objects.emplace_back(item, path + "[" + std::to_string(objects.size()) + "]");
    }
    return objects;
  }

  Object named(std::string_view path) const { return {*json_, std::string(path)}; }

 private:
  const Json* find(std::string_view field) const {
    const std::string wanted = fold(field);
    for (auto it = json_->begin(); it != json_->end(); ++it) {
      if (!it->is_null() && fold(it.key()) == wanted) return &*it;
    }
    return nullptr;
  }

  std::string spell(std::string_view field, std::string_view word, Vocabulary known) const {
    const std::string folded = fold(word);
    if (folded.empty() || folded == "none") return {};
    const auto found = std::ranges::find(known, folded, fold);
    if (found == known.end()) {
      refuse(field, "has the unknown value " + protocol::quote(word.substr(0, kMaxQuoted)));
    }
    return std::string(*found);
  }

  const Json* json_;
  std::string path_;
};

Json parse(std::string_view text) {
  if (text.size() > kMaxMebibytes << 20) {
    throw std::runtime_error("the limit is " + std::to_string(kMaxMebibytes) + " MiB");
  }
  try {
    return Json::parse(text, nullptr, /*allow_exceptions=*/true, /*ignore_comments=*/true);
  } catch (const Json::exception& error) {
    std::string_view cause = error.what();
    cause.remove_prefix(cause.find(']') + 1);  // the library's own code for it
    throw std::runtime_error("invalid JSON:" + std::string(cause.substr(0, kMaxQuoted)));
  }
}

// By name in lower case.
std::map<std::string, Object> index_entries(const Json& document) {
  if (!document.is_structured()) {
    throw std::runtime_error("the document must be an array of objects, one for each command");
  }
  const auto entries = document.is_array() ? Object::elements(document, "entry")
                                           : std::vector{Object(document, "entry")};
  std::map<std::string, Object> index;
  for (const Object& entry : entries) {
    const std::string name = entry.text("Name");
    if (name.empty()) entry.refuse("Name", "is missing");
    index.emplace(protocol::to_lower(name), entry.named(name));
  }
  return index;
}

void read_key_range(const Object& entry, CommandInfo& info) {
  const int first = entry.position("FirstKey");
  const int last = entry.position("LastKey");
  const int step = entry.position("Step");
  if (first < 0) entry.refuse("FirstKey", "must not be negative");
  if (step < 0) entry.refuse("Step", "must not be negative");
  if (last > 0 && last < first) entry.refuse("LastKey", "must not come before FirstKey");
  if (first == 0) return;
  info.first_key = first;
  info.last_key = last != 0 ? last : first;
  info.key_step = std::max(step, 1);
}

std::vector<CommandDocs::Argument> read_arguments(const Object& parent, int depth);

CommandDocs::Argument read_argument(const Object& object, int depth) {
  auto flags = object.words("ArgumentFlags", kArgumentFlags);
  if (flags.empty()) flags = object.words("Flags", kArgumentFlags);
  const auto has = [&](std::string_view flag) {
    return object.is_true(flag) || std::ranges::count(flags, flag) != 0;
  };

  CommandDocs::Argument argument{
      .name = object.text("DisplayText"),  // Redis 7.0 has one name, which clients display
      .type = object.word("Type", kTypes),
      .token = object.text("Token"),
      .optional = has("optional"),
      .multiple = has("multiple"),
      .multiple_token = has("multiple_token"),
      .arguments = read_arguments(object, depth + 1),
  };
  if (argument.name.empty()) argument.name = object.text("Name");
  if (argument.name.empty()) object.refuse("Name", "is missing");
  if (argument.type.empty()) argument.type = argument.arguments.empty() ? "string" : "block";
  if (argument.type == "pure-token" && argument.token.empty()) object.refuse("Token", "is missing");
  if ((argument.type == "oneof" || argument.type == "block") == argument.arguments.empty()) {
    object.refuse("Arguments", "must be given for the types oneof and block, and for no other");
  }
  return argument;
}

std::vector<CommandDocs::Argument> read_arguments(const Object& parent, int depth) {
  std::vector<CommandDocs::Argument> arguments;
  for (const Object& object : parent.objects("Arguments")) {
    if (depth > kMaxArgumentDepth) {
      parent.refuse("Arguments", "nest more than " + std::to_string(kMaxArgumentDepth) + " deep");
    }
    arguments.push_back(read_argument(object, depth));
  }
  return arguments;
}

}  // namespace

struct Descriptions::Document {
  explicit Document(std::string_view text) : json(parse(text)), entries(index_entries(json)) {}

  const Object* find(std::string_view command) const {
    const auto found = entries.find(protocol::to_lower(command));
    return found != entries.end() ? &found->second : nullptr;
  }

  Json json;
  std::map<std::string, Object> entries;
};

Descriptions::Descriptions(std::string_view json) : document_(std::make_shared<Document>(json)) {}

std::optional<CommandInfo> Descriptions::info(std::string_view command) const {
  const Object* entry = document_->find(command);
  if (entry == nullptr) return std::nullopt;
  CommandInfo info{
      .flags = entry->words("Flags", kFlags),
      .acl_categories = entry->words("AclCategories", kCategories),
      .arity = entry->position("Arity"),
  };
  read_key_range(*entry, info);
  return info;
}

std::optional<CommandDocs> Descriptions::docs(std::string_view command) const {
  const Object* entry = document_->find(command);
  if (entry == nullptr) return std::nullopt;
  return CommandDocs{
      .summary = entry->text("Summary"),
      .since = entry->text("Since"),
      .group = entry->word("Group", kGroups),
      .complexity = entry->text("Complexity"),
      .arguments = read_arguments(*entry, 1),
  };
}

}  // namespace cairn::plugins
