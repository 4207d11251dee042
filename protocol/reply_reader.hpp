#pragma once

#include <cstdint>
#include <string_view>

namespace cairn::protocol {

// Reads back, an element at a time, whole RESP2 replies that a Reply wrote. This is how a
// command's result becomes values for a plugin. It trusts its input: keep it away from sockets.
class ReplyReader {
 public:
  enum class Type : std::uint8_t { null, integer, bulk, status, error, array };

  struct Element {
    Type type = Type::null;
    std::int64_t number = 0;  // an integer, or how many of the next elements an array holds
    std::string_view text;
  };

  explicit ReplyReader(std::string_view resp) : rest_(resp) {}

  bool done() const { return rest_.empty(); }
  Element next();

 private:
  std::string_view rest_;
};

}  // namespace cairn::protocol
