#include "storage/json/writer.hpp"

#include <algorithm>

#include "storage/json/container.hpp"
#include "storage/json/scalar.hpp"

namespace cairn::storage::json {

void Writer::write(Item value) {
  if (value.kind() == Kind::string) {
    text_.push_back('"');
    for_each_piece(value, [this](std::string_view piece) { put(piece); });
    return text_.push_back('"');
  }
  if (!value.is_container()) return put(value.payload());
  const bool is_object = value.kind() == Kind::object;
  open(is_object ? '{' : '[');
  for_each_entry(value, [&](const Entry& entry) {
    is_object ? start_member(entry.name) : start_entry();
    write(entry.value);
    return true;
  });
  close(is_object ? '}' : ']');
}

void Writer::open(char bracket) {
  put({&bracket, 1});
  ++depth_;
  is_first_entry_ = true;
}

void Writer::start_entry() {
  if (!std::exchange(is_first_entry_, false)) text_.push_back(',');
  break_line();
}

void Writer::start_member(std::string_view escaped_name) {
  start_entry();
  text_.push_back('"');
  put(escaped_name);
  put("\":");
  if (!style_.space.empty()) put(style_.space);
}

void Writer::close(char bracket) {
  --depth_;
  if (!std::exchange(is_first_entry_, false)) break_line();
  text_.push_back(bracket);
}

inline void Writer::put(std::string_view part) {
  constexpr std::size_t kLong = 64 << 10;
  const std::size_t size = text_.size();
  text_.resize(size + part.size());
  std::ranges::copy(part, text_.data() + size);
  if (text_.size() >= kLong && when_long_(text())) text_.clear();
}

inline void Writer::break_line() {
  if (!style_.newline.empty()) put(style_.newline);
  for (std::size_t level = 0; level < depth_ && !style_.indent.empty(); ++level) put(style_.indent);
}

}  // namespace cairn::storage::json
