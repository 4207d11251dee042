#pragma once

#include <cstddef>
#include <string_view>

#include <absl/functional/function_ref.h>
#include <fmt/format.h>

#include "storage/json/item.hpp"

namespace cairn::storage::json {

// What JSON.GET's options put between the parts of a value.
struct Style {
  std::string_view indent;
  std::string_view newline;
  std::string_view space;
};

// Writes values as JSON text. Not thread-safe.
//
//   writer.open('[');
//   writer.start_entry();
//   writer.write(item);
//   writer.close(']');
class Writer {
 public:
  // Is shown the text whenever that has grown while it is 64 KB or longer, and may throw. If it
  // returns true, it has taken the text, and the Writer starts anew.
  using WhenLong = absl::FunctionRef<bool(std::string_view text)>;

  // `when_long` must outlive the Writer.
  explicit Writer(WhenLong when_long, Style style = {}) : when_long_(when_long), style_(style) {}

  void write(Item value);

  // For a container that the caller makes up.
  void open(char bracket);
  void start_entry();
  void start_member(std::string_view escaped_name);
  void close(char bracket);

  std::string_view text() const { return {text_.data(), text_.size()}; }

 private:
  void put(std::string_view part);
  void break_line();

  WhenLong when_long_;
  Style style_;
  fmt::memory_buffer text_;
  std::size_t depth_ = 0;
  bool is_first_entry_ = true;
};

}  // namespace cairn::storage::json
