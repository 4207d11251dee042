#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "storage/json/item.hpp"
#include "storage/json/sequence.hpp"

// Numbers, strings and booleans. Each value has one spelling, that of Redis, so two scalars of one
// kind are equal if their texts are.
namespace cairn::storage::json {

// Holds every integer of a document: those of 64 bits, signed or not.
__extension__ using Integer = __int128;

OwnedItem make_boolean(bool value);
// Nothing if the number is beyond 64 bits, or is not finite.
std::optional<OwnedItem> make_integer(Integer value);
std::optional<OwnedItem> make_real(double value);

bool boolean_of(Item boolean);
Integer integer_of(Item integer);
// Of either kind of number.
double real_of(Item number);

// Between a text and what JSON has between its quotes. Only what must be escaped is. The result
// may lie in `scratch`.
std::string_view escape(std::string_view text, std::string& scratch);
std::string unescape(std::string_view escaped);

OwnedItem make_string(std::string_view escaped);
OwnedItem with_suffix(Item string, Item suffix);
// In bytes, without escapes.
std::size_t length_of(Item string);
std::string_view escaped_text_of(Item string, std::string& scratch);

// Calls visit(piece) for the escaped text, which may be cut anywhere.
template <class Visit>
void for_each_piece(Item string, const Visit& visit) {
  if (!string.is_large()) return visit(string.payload());
  for_each_run(string.trees().entries, 0, [&](std::string_view run) {
    for (Item piece(run.begin()); piece.begin() != run.end(); piece = piece.next())
      visit(piece.payload());
    return true;
  });
}

// The formats of JSON.SET's FPHA option.
enum class FloatFormat : std::uint8_t { fp16, bf16, fp32, fp64 };
// The number with the fewest digits that means the same in that format. Nothing if it is too large.
std::optional<double> rounded_to(FloatFormat format, double value);

}  // namespace cairn::storage::json
