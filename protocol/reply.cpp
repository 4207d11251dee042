#include "protocol/reply.hpp"

#include <algorithm>
#include <cstring>
#include <string>

#include <fmt/core.h>

#include "protocol/bytes.hpp"
#include "protocol/error.hpp"
#include "protocol/numbers.hpp"

namespace cairn::protocol {
namespace {

// A type byte, the room that write_integer needs, and CRLF.
constexpr std::size_t kMaxHeader = 27;

bool is_break(char c) {
  return c == '\r' || c == '\n';
}

char* write_crlf(char* out) {
  out[0] = '\r';
  out[1] = '\n';
  return out + 2;
}

}  // namespace

inline char* Reply::write_header(char* out, char type, std::int64_t number) const {
  if (numbers_ == Numbers::binary) {
    *out = static_cast<char>(type | kBinaryType);
    std::memcpy(out + 1, &number, sizeof number);
    return out + 1 + sizeof number;
  }
  *out = type;
  return write_crlf(write_integer(out + 1, number));
}

void Reply::bulk(std::string_view bytes) {
  char* const start = room(kMaxHeader + bytes.size() + 2);
  char* out = write_header(start, '$', std::ssize(bytes));
  out = write_crlf(copy_bytes(bytes, out));
  buffer_.commit(out - start);
}

void Reply::real(double value, Digits digits) {
  real(NumberText(value, digits).view());
}

void Reply::boolean(bool value) {
  resp3() ? line('#', value ? "t" : "f") : integer(value ? 1 : 0);
}

void Reply::big_number(std::string_view digits) {
  if (resp3()) return line('(', digits);
  std::string text(digits);
  std::ranges::replace_if(text, is_break, ' ');
  bulk(text);
}

void Reply::verbatim(std::string_view text, std::string_view format) {
  if (!resp3()) return bulk(text);
  const std::string prefix = (std::string(format.substr(0, 3)) + "   ").substr(0, 3) + ':';
  aggregate('=', prefix.size() + text.size());
  raw(prefix);
  buffer_.append(text);
  raw("\r\n");
}

void Reply::insert_header(Mark at, void (Reply::*kind)(std::size_t), std::size_t size) {
  const Mark end = mark();
  (this->*kind)(size);
  move_tail(end, at);
}

void Reply::move_tail(Mark from, Mark to) {
  const std::string tail(buffer_.view().substr(from));
  rewind(from);
  buffer_.insert(to, tail);
}

void Reply::header(char type, std::int64_t number) {
  char* const start = room(kMaxHeader);
  buffer_.commit(write_header(start, type, number) - start);
}

void Reply::line(char type, std::string_view text) {
  char* const start = room(text.size() + 3);
  *start = type;
  char* const end = std::replace_copy_if(text.begin(), text.end(), start + 1, is_break, ' ');
  buffer_.commit(write_crlf(end) - start);
}

void Reply::check_limit(std::size_t bytes) const {
  if (buffer_.size() + bytes > limit) {
    throw CommandError(fmt::format("ERR reply is larger than the limit of {} bytes", limit));
  }
}

}  // namespace cairn::protocol
