#pragma once

#include <cstddef>
#include <cstdint>
#include <forward_list>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

namespace cairn::protocol {

// Malformed input. The text is the error reply; the connection cannot go on after it.
class ProtocolError : public std::runtime_error {
 public:
  explicit ProtocolError(const std::string& cause)
      : std::runtime_error("ERR Protocol error: " + cause) {}
};

struct RequestLimits {
  std::int64_t max_bulk_length = std::int64_t{512} << 20;
  bool authenticated = true;  // if not: 10 words of 16 KB, which is enough for HELLO with AUTH
};

// Where parsed words go. They point into the input, or into `unescaped` for inline requests.
struct ParsedWords {
  std::vector<std::string_view> views;
  std::forward_list<std::string> unescaped;

  void clear() {
    views.clear();
    unescaped.clear();
  }
};

// Finds requests, as RESP arrays or inline lines, in a connection's input.
//
//   while (const auto size = parser.parse(input, limits, words)) input.remove_prefix(size);
//
// An unfinished request costs no memory, and its bytes are not scanned again when more arrive.
// One parser serves one connection.
class RequestParser {
 public:
  // Appends the words of the request at the front of `input`, which may be none, and returns its
  // size. Returns 0 if it is unfinished: the next call must then start at the same request, or
  // follow reset(). Throws ProtocolError.
  std::size_t parse(std::string_view input, const RequestLimits& limits, ParsedWords& words);

  // How long the unfinished request is at least, if it ends in the middle of a word. Otherwise 0.
  std::size_t awaited() const { return progress_.words_left > 0 ? progress_.word_end : 0; }

  void reset() { progress_ = {}; }

 private:
  struct Progress {
    std::size_t offset = 0;
    std::int64_t words_left = 0;
    std::size_t word_end = 0;
  };

  std::size_t parse_array(std::string_view input, const RequestLimits& limits, ParsedWords& words);

  Progress progress_;
};

}  // namespace cairn::protocol
