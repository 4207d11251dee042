#pragma once

#include <cstddef>
#include <cstdint>
#include <forward_list>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include <absl/container/inlined_vector.h>

#include "storage/json/item.hpp"

// The syntax of paths. selection.hpp finds what one means in a document.
namespace cairn::storage::json {

inline constexpr std::size_t kMaxPathBytes = 64 << 10;
// Of brackets, parentheses and negations inside filters.
inline constexpr std::size_t kMaxPathNesting = 16;

struct Condition;

// One way to pick among the entries of a container. A *segment* of a path is one or more of these.
struct Selector {
  enum class Picks : std::uint8_t { name, index, slice, all, filter };

  Picks picks = Picks::all;
  bool descends = false;        // after "..": it applies at every depth
  bool joins_previous = false;  // after a comma
  std::string_view name;        // escaped
  std::int64_t start = 0;       // or the index
  std::int64_t end = 0;
  std::int64_t step = 1;
  const Condition* filter = nullptr;
};
using Selectors = absl::InlinedVector<Selector, 4>;

// One side of a comparison: a literal, or a path from the root or from the value being tested.
struct Operand {
  std::optional<OwnedItem> literal;
  bool is_from_root = false;
  Selectors selectors;
};

struct Condition {
  enum class Test : std::uint8_t {
    any_of,
    all_of,
    none_of,
    exists,
    equal,
    unequal,
    less,
    at_most,
    greater,
    at_least,
    matches,
  };

  Test test = Test::exists;
  std::vector<const Condition*> parts;  // for the first three tests
  Operand left;
  Operand right;
};

inline bool is_legacy_path(std::string_view text) {
  return text != "$" && !text.starts_with("$.") && !text.starts_with("$[");
}

// A JSONPath, such as $.items[?(@.price < 5)].name, or a legacy path, which has no leading $.
// Immutable. The text must outlive it.
class Path {
 public:
  // Throws CommandError, which says where the fault is.
  explicit Path(std::string_view text);
  Path(const Path&) = delete;
  Path& operator=(const Path&) = delete;
  ~Path() = default;

  std::string_view text() const { return text_; }
  // A command then answers for one match, and not with a list for all.
  bool is_legacy() const { return is_legacy_; }
  bool is_root() const { return selectors_.empty(); }
  // Whether it has only single names and indices, and so can match only one value.
  bool is_static() const;
  const Selectors& selectors() const { return selectors_; }

 private:
  class Parser;

  std::string_view text_;
  bool is_legacy_;
  Selectors selectors_;
  std::forward_list<Condition> conditions_;
  std::forward_list<std::string> rewritten_names_;
};

}  // namespace cairn::storage::json
