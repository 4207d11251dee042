#include "storage/json/comparison.hpp"

#include <string>

#include "storage/json/container.hpp"
#include "storage/json/scalar.hpp"

namespace cairn::storage::json {
namespace {

// A long double holds every integer of 64 bits exactly.
long double exact_value_of(Item number) {
  return number.kind() == Kind::integer ? static_cast<long double>(integer_of(number))
                                        : real_of(number);
}

bool have_equal_entries(Item a, Item b, NumberMatch numbers) {
  return size_of(a) == size_of(b) && for_each_entry(a, [&](const Entry& entry) {
           const auto other = a.kind() == Kind::array ? std::optional(entry_at(b, entry.position))
                                                      : find_member(b, entry.name);
           return other && are_equal(entry.value, other->value, numbers);
         });
}

}  // namespace

bool are_equal(Item a, Item b, NumberMatch numbers) {
  if (a.is_number() && b.is_number() && numbers == NumberMatch::by_value)
    return exact_value_of(a) == exact_value_of(b);
  if (a.kind() != b.kind()) return false;
  if (a.is_container()) return have_equal_entries(a, b, numbers);
  if (!a.is_large() && !b.is_large()) return a.payload() == b.payload();
  std::string first;
  std::string second;
  return length_of(a) == length_of(b) && escaped_text_of(a, first) == escaped_text_of(b, second);
}

std::partial_ordering compare(Item a, Item b) {
  if (a.is_number() && b.is_number()) return exact_value_of(a) <=> exact_value_of(b);
  if (a.kind() == Kind::string && b.kind() == Kind::string) {
    std::string scratch;
    const std::string first = unescape(escaped_text_of(a, scratch));
    return first <=> unescape(escaped_text_of(b, scratch));
  }
  return are_equal(a, b, NumberMatch::by_value) ? std::partial_ordering::equivalent
                                                : std::partial_ordering::unordered;
}

}  // namespace cairn::storage::json
