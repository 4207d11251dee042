#include "storage/json/parser.hpp"

#include <simdjson.h>

#include <algorithm>
#include <new>
#include <string>
#include <utility>
#include <vector>

#include <absl/container/flat_hash_map.h>
#include <fmt/core.h>

#include "storage/json/container.hpp"
#include "storage/key.hpp"

namespace cairn::storage::json {
namespace {

namespace dom = simdjson::dom;
using protocol::CommandError;

// simdjson refuses an integer beyond 64 bits, which JavaScript writes for 1e20. With an exponent it
// is read as a real number, as Redis reads it.
std::string with_huge_integers_as_reals(std::string_view text) {
  std::string out;
  bool is_in_string = false;
  for (std::size_t at = 0; at < text.size();) {
    const std::size_t number_end =
        is_in_string ? at : text.find_first_not_of("+-.0123456789Ee", at);
    const std::size_t other_size = is_in_string && text[at] == '\\' ? 2 : 1;
    const std::string_view token = text.substr(at, number_end != at ? number_end - at : other_size);
    out += token;
    at += token.size();
    if (token == "\"") is_in_string = !is_in_string;
    const std::string_view most = token[0] == '-' ? "-9223372036854775808" : "18446744073709551615";
    const bool is_huge = std::pair(token.size(), token) > std::pair(most.size(), most);
    if (is_huge && token.find_first_of(".Ee") == std::string_view::npos) out += "e0";
  }
  return out;
}

// Turns what simdjson has read into items.
class Packer {
 public:
  explicit Packer(std::optional<FloatFormat> floats) : floats_(floats) {}

  OwnedItem pack(dom::element element, std::size_t depth = 0) {
    switch (element.type()) {
      case dom::element_type::ARRAY:
        return pack_array(element.get_array().value_unsafe(), deeper(depth));
      case dom::element_type::OBJECT:
        return pack_object(element.get_object().value_unsafe(), deeper(depth));
      case dom::element_type::INT64:
        return number(make_integer(element.get_int64().value_unsafe()));
      case dom::element_type::UINT64:
        return number(make_integer(element.get_uint64().value_unsafe()));
      case dom::element_type::DOUBLE:
        return number(make_real(element.get_double().value_unsafe()));
      case dom::element_type::STRING:
        return make_string(escape(element.get_string().value_unsafe(), scratch_));
      case dom::element_type::BOOL:
        return make_boolean(element.get_bool().value_unsafe());
      default:
        return {};
    }
  }

  std::size_t deepest = 0;

 private:
  struct HashName {
    std::size_t operator()(std::string_view name) const { return hash_bytes(name); }
  };

  static OwnedItem number(std::optional<OwnedItem> made) {
    if (!made) throw CommandError("ERR value out of range for its type of number");
    return std::move(*made);
  }

  std::size_t deeper(std::size_t depth) {
    if (depth == kMaxDepth) throw too_deep();
    deepest = std::max(deepest, depth + 1);
    return depth + 1;
  }

  static bool is_of_reals(dom::array elements) {
    bool has_real = false;
    for (const dom::element element : elements) {
      if (!element.is_number()) return false;
      has_real |= element.type() == dom::element_type::DOUBLE;
    }
    return has_real;
  }

  OwnedItem pack_array(dom::array elements, std::size_t depth) {
    Builder array(Kind::array);
    const bool is_rounded = floats_ && is_of_reals(elements);
    for (const dom::element element : elements) {
      if (floats_ && is_rounded) {
        const auto real = rounded_to(*floats_, element.get_double().value_unsafe());
        array.add(number(real ? make_real(*real) : std::nullopt));
      } else {
        array.add(pack(element, depth));
      }
    }
    return array.finish();
  }

  OwnedItem pack_object(dom::object members, std::size_t depth) {
    absl::flat_hash_map<std::string_view, dom::element, HashName> last_values(members.size());
    for (const auto [name, value] : members) last_values[name] = value;
    Builder object(Kind::object);
    for (const auto [name, unused] : members) {
      const auto last = last_values.extract(name);
      if (last.empty()) continue;
      object.add_name(escape(name, scratch_));
      object.add(pack(last.mapped(), depth));
    }
    return object.finish();
  }

  std::optional<FloatFormat> floats_;
  std::string scratch_;
};

simdjson::error_code read_text(dom::parser& parser, std::string_view text, dom::element& root) {
  // Its own count of levels includes the document, and a scalar at the bottom.
  if (const auto error = parser.allocate(text.size(), kMaxDepth + 2)) return error;
  return parser.parse(text.begin(), text.size()).get(root);
}

}  // namespace

Parsed parse(std::string_view text, std::optional<FloatFormat> floats) {
  dom::parser parser;
  dom::element root;
  simdjson::error_code error = text.empty() ? simdjson::EMPTY : read_text(parser, text, root);
  if (error == simdjson::NUMBER_ERROR)
    error = read_text(parser, with_huge_integers_as_reals(text), root);
  if (error == simdjson::MEMALLOC) throw std::bad_alloc();
  if (error == simdjson::DEPTH_ERROR) throw too_deep();
  if (error != simdjson::SUCCESS)
    throw CommandError(fmt::format("ERR expected valid JSON: {}", simdjson::error_message(error)));
  Packer packer(floats);
  OwnedItem value = packer.pack(root);
  return {std::move(value), packer.deepest};
}

bool is_utf8(std::string_view text) {
  return simdjson::validate_utf8(text);
}

CommandError too_deep() {
  return CommandError(
      fmt::format("ERR recursion limit exceeded: JSON may nest {} levels deep", kMaxDepth));
}

}  // namespace cairn::storage::json
