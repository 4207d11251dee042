#include "storage/types/set.hpp"

#include <algorithm>
#include <utility>

#include "protocol/numbers.hpp"
#include "storage/random.hpp"

namespace cairn::storage {
namespace {

// Redis 7.0 packs no set of texts, and so has no directive for this.
constexpr PackingLimit kPackedTexts{.pairs = 32, .text_size = 64};
constexpr std::size_t kMostInlineIntegers = kMaxInlineCollection / kMaxVarintBytes;

}  // namespace

std::unique_ptr<Value> Set::open(std::string_view stored, Opening purpose) {
  return std::make_unique<Set>(PackedPairs(stored, purpose));
}

// Inline, each integer is a varint of its distance from the one before. That wraps around for a
// negative first one.
std::unique_ptr<Value> Set::open_integers(std::string_view stored, Opening /*purpose*/) {
  auto set = std::make_unique<Set>();
  set->numbers_.reserve(std::min(stored.size() + 1, kMostInlineIntegers));
  std::uint64_t number = 0;
  for (const char* in = stored.data(); in != stored.data() + stored.size();) {
    number += read_varint(in);
    set->numbers_.push_back(static_cast<std::int64_t>(number));
  }
  return set;
}

std::optional<InlineValue> Set::inlined(InlineScratch& scratch) const {
  if (!is_numeric_) return texts_.inlined(Form::set);
  if (numbers_.size() > kMostInlineIntegers) return std::nullopt;
  char* out = scratch.data();
  std::uint64_t last = 0;
  for (const std::uint64_t number : numbers_)
    out = write_varint(out, number - std::exchange(last, number));
  return InlineValue{Form::integers, {scratch.data(), out}};
}

bool Set::contains(std::string_view member) const {
  if (!is_numeric_) return texts_.find(member).has_value();
  const auto number = protocol::parse_integer(member);
  return number && std::ranges::binary_search(numbers_, *number);
}

void Set::for_each(Visit visit) const {
  for (const std::int64_t number : numbers_) visit(protocol::NumberText(number).view());
  texts_.for_each([&](Pair pair) { visit(pair.name); });
}

std::uint64_t Set::scan(std::uint64_t cursor, std::size_t count, Visit visit) const {
  if (!is_numeric_) return texts_.scan(cursor, count, [&](Pair pair) { visit(pair.name); });
  for_each(visit);
  return 0;
}

std::string Set::random() const {
  if (!is_numeric_) return std::string(texts_.random().name);
  return std::to_string(numbers_[random_below(numbers_.size())]);
}

bool Set::Editor::insert(std::string_view member) {
  if (!set_.is_numeric_) return insert_text(member);
  auto& numbers = set_.numbers_;
  if (const auto number = protocol::parse_integer(member)) {
    const auto at = std::ranges::lower_bound(numbers, *number);
    if (at != numbers.end() && *at == *number) return false;
    if (numbers.size() < editing_.limits.set_max_intset_entries) {
      const std::ptrdiff_t index = at - numbers.begin();
      numbers.insert(at, *number);
      if (editing_.undo != nullptr) {
        editing_.undo->push([&numbers, index] { numbers.erase(numbers.begin() + index); });
      }
      return true;
    }
  }
  turn_to_text();
  return insert_text(member);
}

bool Set::Editor::erase(std::string_view member) {
  if (!set_.is_numeric_) return set_.texts_.erase(member, editing_.undo);
  const auto number = protocol::parse_integer(member);
  if (!number) return false;
  auto& numbers = set_.numbers_;
  const auto at = std::ranges::lower_bound(numbers, *number);
  if (at == numbers.end() || *at != *number) return false;
  if (editing_.undo != nullptr) {
    editing_.undo->push([&numbers, index = at - numbers.begin(), old = *at] {
      numbers.insert(numbers.begin() + index, old);
    });
  }
  numbers.erase(at);
  return true;
}

bool Set::Editor::insert_text(std::string_view member) {
  return !set_.texts_.find(member) && set_.texts_.set({member, {}}, kPackedTexts, editing_.undo);
}

void Set::Editor::turn_to_text() {
  for (const std::int64_t number : set_.numbers_) insert_text(protocol::NumberText(number).view());
  std::vector<std::int64_t> old = std::exchange(set_.numbers_, {});
  set_.is_numeric_ = false;
  if (editing_.undo == nullptr) return;
  editing_.undo->push([&set = set_, old = std::move(old)]() mutable {
    set.numbers_ = std::move(old);
    set.is_numeric_ = true;
  });
}

}  // namespace cairn::storage
