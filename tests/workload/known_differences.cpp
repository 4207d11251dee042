#include "workload/known_differences.hpp"

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <optional>
#include <string>

namespace cairn::test {
namespace {

std::optional<double> number_in(const Value& value) {
  if (!value.is_string() || value.text.empty()) return std::nullopt;
  char* end = nullptr;
  const double number = std::strtod(value.text.c_str(), &end);
  return *end == '\0' ? std::optional(number) : std::nullopt;
}

std::size_t significant_digits(std::string text) {
  text = text.substr(0, text.find('e'));
  std::erase_if(text, [](char letter) { return letter == '-' || letter == '.'; });
  const std::size_t first = text.find_first_not_of('0');
  return first == std::string::npos ? 0 : text.find_last_not_of('0') - first + 1;
}

// For about one double in a thousand, the newer servers write a digit more than is needed, or
// another last digit that reads back the same.
bool differs_in_last_digit(const Value& ours, const Value& theirs) {
  const std::size_t digits = significant_digits(theirs.text);
  return number_in(ours) == number_in(theirs) && digits >= 16 &&
         significant_digits(ours.text) <= digits;
}

// Redis 7.0 writes a coordinate to 17 decimal places, which is too few for one near 0.
bool is_same_number(const Value& ours, const Value& theirs) {
  const double a = number_in(ours).value_or(0);
  const double b = number_in(theirs).value_or(0);
  return a == b || std::abs(a - b) < 1e-16;
}

bool agree_but_for_digits(const Value& ours, const Value& theirs,
                          bool (*is_excused)(const Value&, const Value&)) {
  if (ours == theirs) return true;
  if (ours.type != theirs.type) return false;
  if (!ours.is_aggregate()) return number_in(ours) && number_in(theirs) && is_excused(ours, theirs);
  return std::ranges::equal(ours.items, theirs.items, [&](const Value& a, const Value& b) {
    return agree_but_for_digits(a, b, is_excused);
  });
}

bool has_error(const Value& reply, std::string_view start) {
  return reply.is_error() && reply.text.starts_with(start);
}

bool is_bit_range_difference(Client& peer, const Workload::Step& step, const Value& ours,
                             const Value& theirs) {
  const bool counts = step.generator->name == "bitcount";
  // Only Valkey takes a start without an end.
  if (counts && step.words.size() == 3) return step.dialect != Dialect::valkey_9;
  // Redis 7.0 overlooks bad arguments if the key holds no string, or a range is plainly empty.
  if (step.dialect != Dialect::redis_7 || !has_error(ours, "ERR")) return false;
  if (counts && step.words.size() == 5 && step.words[2].starts_with('-') && theirs == 0)
    return true;
  return peer("TYPE", step.words[1]) != "string";
}

bool sorts_by_a_loose_number(Client& peer, const Command& words) {
  const auto by = std::find(words.begin(), words.end() - 1, "BY");
  const Value weights =
      peer("SORT_RO", words[1], "BY", "nosort", "GET", by != words.end() - 1 ? by[1] : "#");
  return std::ranges::any_of(weights.items, [](const Value& weight) {
    const std::string& text = weight.text;
    return weight.is_string() &&
           (text.empty() || text[0] == ' ' || text.find('\0') != std::string::npos);
  });
}

bool is_valkeys_own(const Workload::Step& step, const Value& ours, const Value& theirs) {
  const std::string_view name = step.generator->name;
  // Valkey checks GETEX's time even if the key is absent.
  if (name == "getex") return ours.is_null() && has_error(theirs, "ERR invalid expire");
  // And for a negative offset it may give members, where Redis gives none.
  const auto limit = std::ranges::find(step.words, "LIMIT");
  const bool is_negative = step.words.end() - limit > 1 && limit[1].starts_with('-');
  return name.find("range") != std::string_view::npos && is_negative && ours.is_aggregate() &&
         ours.items.empty();
}

}  // namespace

bool is_known_difference(Client& peer, const Workload::Step& step, const Value& ours,
                         const Value& theirs, Reader reader) {
  const Generator& generator = *step.generator;
  const std::string_view name = generator.name;
  if (name == "bitcount" || name == "bitpos")
    return is_bit_range_difference(peer, step, ours, theirs);
  if (step.dialect == Dialect::redis_7) return false;

  if (step.dialect == Dialect::valkey_9 && is_valkeys_own(step, ours, theirs)) return true;
  // Cairn takes an empty cursor for 0, as Redis 7.0 does.
  if (name.ends_with("scan") && has_error(theirs, "ERR invalid cursor"))
    return step.words[name == "scan" ? 1 : 2].empty();
  // And its SORT reads an empty string as 0, skips leading spaces, and stops at a zero byte.
  if (name.starts_with("sort") && has_error(theirs, "ERR One or more scores"))
    return !ours.is_error() && sorts_by_a_loose_number(peer, step.words);
  if (reader == Reader::plugin && name.ends_with("rank") && has_error(theirs, "ERR syntax"))
    return has_error(ours, "ERR wrong number of arguments");

  const std::string_view family = family_of(generator);
  if ((family != "sorted_set" && family != "geo") || ours.is_error() || theirs.is_error())
    return false;
  // ZSCAN's digits depend on the set's encoding, which need not be the same on both sides.
  const auto is_excused =
      reader == Reader::plugin || name == "zscan" ? is_same_number : differs_in_last_digit;
  if (!generator.normalize) return agree_but_for_digits(ours, theirs, is_excused);
  return agree_but_for_digits(generator.normalize(ours), generator.normalize(theirs), is_excused);
}

}  // namespace cairn::test
