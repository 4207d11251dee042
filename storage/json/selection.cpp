#include "storage/json/selection.hpp"

#include <re2/re2.h>

#include <algorithm>
#include <map>
#include <memory>
#include <string>
#include <utility>

#include <fmt/core.h>

#include "protocol/error.hpp"
#include "storage/json/comparison.hpp"
#include "storage/json/scalar.hpp"

namespace cairn::storage::json {
namespace {

using Segments = std::span<const Selector>;

// Passing over about this many bytes takes as long as a step does.
constexpr std::size_t kBytesPerStep = 16;

// The regular expressions of one selection. RE2 matches in linear time.
class Patterns {
 public:
  bool matches(Item text, Item pattern, Budget& budget) {
    std::string scratch;
    const Compiled& compiled = compile(unescape(escaped_text_of(pattern, scratch)), budget);
    budget.spend(length_of(text) * (compiled.breadth + kBytesPerStep) / kWorkPerStep);
    return RE2::PartialMatch(unescape(escaped_text_of(text, scratch)), compiled.program);
  }

 private:
  static constexpr std::size_t kWorkPerStep = 64;  // of instructions times bytes
  static constexpr std::size_t kMostKept = 16;
  static constexpr std::size_t kMostMemory = 1 << 20;

  struct Compiled {
    Compiled(const std::string& pattern, RE2::Options options) : program(pattern, options) {
      // A class such as \pL has a thousand instructions in UTF-8, of which a byte meets few.
      options.set_encoding(RE2::Options::EncodingLatin1);
      const RE2 by_bytes(pattern, options);
      breadth = std::min(program.ProgramSize(), (by_bytes.ok() ? by_bytes : program).ProgramSize());
    }

    RE2 program;
    int breadth = 0;  // about how many instructions one byte of text can cost
  };

  const Compiled& compile(const std::string& pattern, Budget& budget) {
    if (const auto known = compiled_.find(pattern); known != compiled_.end()) return known->second;
    if (compiled_.size() == kMostKept) compiled_.clear();
    RE2::Options options(RE2::Quiet);
    options.set_max_mem(kMostMemory);
    budget.spend(kBytesPerStep * pattern.size());
    const Compiled& made = compiled_.try_emplace(pattern, pattern, options).first->second;
    if (!made.program.ok()) {
      throw protocol::CommandError(
          fmt::format("ERR invalid pattern in the JSON path: {:.128}", made.program.error()));
    }
    budget.spend(kBytesPerStep * made.program.ProgramSize());
    return made;
  }

  std::map<std::string, Compiled> compiled_;
};

// What a selection shares with those inside its filters.
struct Search {
  Item root;
  Budget& budget;
  Patterns patterns;
};

bool holds(const Condition& condition, Item current, Search& search);

// Each method returns false once the visitor has.
class Descent {
 public:
  Descent(Search& search, VisitMatch visit) : search_(search), visit_(visit) {}

  bool apply(Segments segments, Item value) {
    search_.budget.spend(1);
    if (segments.empty()) return visit_(value, location_);
    if (!value.is_container()) return true;
    const auto next = std::ranges::find(segments.subspan(1), false, &Selector::joins_previous);
    for (const Selector& selector : Segments(segments.begin(), next)) {
      if (!pick(selector, value, {next, segments.end()})) return false;
    }
    if (!segments[0].descends) return true;
    return for_each_entry(value, [&](const Entry& entry) { return enter(entry, segments); });
  }

 private:
  bool enter(const Entry& entry, Segments rest) {
    location_.push_back(entry.position);
    const bool goes_on = apply(rest, entry.value);
    location_.pop_back();
    return goes_on;
  }

  bool pick(const Selector& selector, Item container, Segments rest) {
    search_.budget.spend(1 + ((container.bytes().size() + selector.name.size()) / kWorkOfSkipping));
    const bool is_array = container.kind() == Kind::array;
    switch (selector.picks) {
      case Selector::Picks::name: {
        const auto entry = is_array ? std::nullopt : find_member(container, selector.name);
        return !entry || enter(*entry, rest);
      }
      case Selector::Picks::index:
        return !is_array || pick_index(selector.start, container, rest);
      case Selector::Picks::slice:
        return !is_array || pick_slice(selector, container, rest);
      default:
        return for_each_entry(container, [&](const Entry& entry) {
          const bool is_picked =
              selector.filter == nullptr || holds(*selector.filter, entry.value, search_);
          return !is_picked || enter(entry, rest);
        });
    }
  }

  bool pick_index(std::int64_t index, Item array, Segments rest) {
    if (index < 0) index += static_cast<std::int64_t>(size_of(array));
    bool goes_on = true;
    const auto enter_first = [&](const Entry& entry) {
      goes_on = enter(entry, rest);
      return false;
    };
    if (index >= 0) for_each_entry(array, enter_first, index);
    return goes_on;
  }

  bool pick_slice(const Selector& slice, Item array, Segments rest) {
    const auto size = static_cast<std::int64_t>(size_of(array));
    const auto bound = [&](std::int64_t index) {
      return std::clamp<std::int64_t>(index < 0 ? index + size : index, 0, size);
    };
    for (std::int64_t at = bound(slice.start); at < bound(slice.end);) {
      if (!enter(entry_at(array, at), rest)) return false;
      at += std::min(slice.step, size);
    }
    return true;
  }

  static constexpr std::size_t kWorkOfSkipping = 4 * kBytesPerStep;

  Search& search_;
  VisitMatch visit_;
  absl::InlinedVector<std::size_t, 8> location_;
};

// Whether `test` holds for any value that the operand stands for.
bool any_value(const Operand& operand, Item current, Search& search,
               absl::FunctionRef<bool(Item)> test) {
  if (operand.literal) return test(*operand.literal);
  const auto fails = [&](Item value, Location /*location*/) { return !test(value); };
  return !Descent(search, fails)
              .apply(operand.selectors, operand.is_from_root ? search.root : current);
}

bool is_related(Condition::Test test, Item left, Item right, Search& search) {
  using Test = Condition::Test;
  if (left.kind() != right.kind() && !(left.is_number() && right.is_number())) return false;
  // Containers are compared only as far as the smaller goes.
  const std::size_t bytes = left.is_container() ? std::min(left.memory(), right.memory())
                                                : (left.memory() + right.memory()) / kBytesPerStep;
  search.budget.spend(bytes);
  if (test == Test::equal || test == Test::unequal)
    return are_equal(left, right, NumberMatch::by_value);
  if (test == Test::matches)
    return left.kind() == Kind::string && search.patterns.matches(left, right, search.budget);
  const std::partial_ordering order = compare(left, right);
  if (std::is_eq(order)) return test == Test::at_most || test == Test::at_least;
  return test == Test::less || test == Test::at_most ? std::is_lt(order) : std::is_gt(order);
}

bool holds(const Condition& condition, Item current, Search& search) {
  using Test = Condition::Test;
  search.budget.spend(1);
  const auto part_holds = [&](const Condition* part) { return holds(*part, current, search); };
  if (condition.test == Test::any_of) return std::ranges::any_of(condition.parts, part_holds);
  if (condition.test == Test::all_of) return std::ranges::all_of(condition.parts, part_holds);
  if (condition.test == Test::none_of) return std::ranges::none_of(condition.parts, part_holds);
  const bool is_met = any_value(condition.left, current, search, [&](Item left) {
    if (condition.test == Test::exists) return !condition.left.literal || left.payload() != "false";
    return any_value(condition.right, current, search,
                     [&](Item right) { return is_related(condition.test, left, right, search); });
  });
  return is_met != (condition.test == Test::unequal);
}

}  // namespace

void Budget::refuse() {
  throw protocol::CommandError(
      fmt::format("ERR the JSON path is too costly: it may take {} steps, and {} more for each "
                  "byte of the document",
                  kFreeSteps, kStepsPerByte));
}

void select(std::span<const Selector> selectors, Item root, Budget& budget, VisitMatch visit) {
  Search search{root, budget};
  Descent(search, visit).apply(selectors, root);
}

}  // namespace cairn::storage::json
