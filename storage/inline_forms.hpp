#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <string_view>

namespace cairn::storage {

class Value;
struct TypeInfo;

// How a record holds its value. A short string or a small collection is *inline*: its bytes follow
// the key, in the record's one allocation. Anything else is *boxed*: the record points to a Value.
enum class Form : std::uint8_t { text, boxed, hash, set, integers, sorted_set, list };

// The bytes of an inline value, and their form.
struct InlineValue {
  Form form = Form::text;
  std::string_view bytes;
};

// Each edit of an inline collection copies all of it, so it must stay small.
inline constexpr std::size_t kMaxInlineCollection = 256;
using InlineScratch = std::array<char, kMaxInlineCollection>;

// An inline collection is used by *opening* it, as a Value of its type. One that is opened to read
// may point into the record. One that is opened to edit is a copy.
enum class Opening : bool { to_read, to_edit };

struct InlineForm {
  const TypeInfo* type;
  std::unique_ptr<Value> (*open)(std::string_view bytes, Opening purpose);
};

// Indexed by Form. Only the forms of collections can be opened.
extern const std::array<InlineForm, 7> kInlineForms;

}  // namespace cairn::storage
