#pragma once

#include <concepts>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <optional>
#include <string_view>

#include "protocol/buffer.hpp"
#include "protocol/numbers.hpp"

namespace cairn::protocol {

enum class Version : std::uint8_t { resp2 = 2, resp3 = 3 };

// How integers and sizes are written. Only a ReplyReader can read the binary form: the type byte
// with its top bit set, and the number's eight bytes.
enum class Numbers : std::uint8_t { text, binary };
inline constexpr std::uint8_t kBinaryType = 0x80;

// The sink that commands answer into. They say what they mean, and it picks the RESP2 or RESP3
// form. An aggregate is its header followed by its elements:
//
//   reply.map(1);
//   reply.bulk("port");
//   reply.integer(6379);
//
// Not thread-safe.
class Reply {
 public:
  // A place in the output. It is valid until bytes are consumed from the buffer.
  using Mark = std::size_t;
  static constexpr std::size_t kUnlimited = std::numeric_limits<std::size_t>::max();

  explicit Reply(Version version = Version::resp2, Numbers numbers = Numbers::text)
      : version_(version), numbers_(numbers) {}

  void ok() { raw("+OK\r\n"); }
  // Line breaks in a status or an error become spaces, so users' text cannot forge a reply.
  void status(std::string_view text) { line('+', text); }
  void error(std::string_view code_and_text) { line('-', code_and_text); }
  void integer(std::int64_t value) { header(':', value); }
  void count(std::size_t value) { integer(static_cast<std::int64_t>(value)); }
  void bulk(std::string_view bytes);
  void bulk_or_null(std::optional<std::string_view> bytes) { bytes ? bulk(*bytes) : null(); }
  void null() { raw(resp3() ? "_\r\n" : "$-1\r\n"); }
  void null_array() { raw(resp3() ? "_\r\n" : "*-1\r\n"); }
  void real(double value, Digits digits = Digits::seventeen);
  void real(std::string_view digits) { resp3() ? line(',', digits) : bulk(digits); }
  void boolean(bool value);
  void verbatim(std::string_view text, std::string_view format = "txt");
  void big_number(std::string_view digits);

  void array(std::size_t size) { aggregate('*', size); }
  void set(std::size_t size) { aggregate(resp3() ? '~' : '*', size); }
  void push(std::size_t size) { aggregate(resp3() ? '>' : '*', size); }
  void map(std::size_t size) { resp3() ? aggregate('%', size) : array(2 * size); }

  // An entry of a map.
  void field(std::string_view name, std::string_view text) {
    bulk(name);
    bulk(text);
  }
  void field(std::string_view name, std::integral auto number) {
    bulk(name);
    integer(static_cast<std::int64_t>(number));
  }

  // Pairs such as member and score: nested in RESP3, flat in RESP2. pair() starts each one.
  void pairs(std::size_t size) { array(resp3() ? size : 2 * size); }
  void pair() {
    if (resp3()) array(2);
  }

  // Results by key, as from XREAD: a map in RESP3, nested in RESP2. keyed_entry() starts each one.
  void keyed(std::size_t size) { resp3() ? map(size) : array(size); }
  void keyed_entry() {
    if (!resp3()) array(2);
  }

  template <class Range>
  void bulks(const Range& items) {
    array(std::size(items));
    for (const auto& item : items) bulk(item);
  }

  // For an aggregate whose size is known only afterwards:
  //
  //   const auto start = reply.mark();
  //   ... write `found` elements ...
  //   reply.insert_header(start, &Reply::array, found);
  void insert_header(Mark at, void (Reply::*kind)(std::size_t), std::size_t size);
  // Moves all that was written since `from` to the earlier place `to`.
  void move_tail(Mark from, Mark to);

  Mark mark() const { return buffer_.size(); }
  // The text of the reply that starts at `at`, if that is an error.
  std::optional<std::string_view> error_at(Mark at) const {
    const std::string_view text = buffer_.view().substr(at);
    if (!text.starts_with('-')) return std::nullopt;
    return text.substr(1, text.find('\r') - 1);
  }
  void rewind(Mark to) { buffer_.truncate(to); }

  // Appends replies that are already encoded.
  void raw(std::string_view resp) {
    std::memcpy(room(resp.size()), resp.data(), resp.size());
    buffer_.commit(resp.size());
  }

  Version version() const { return version_; }
  Numbers numbers() const { return numbers_; }
  void set_version(Version version) { version_ = version; }
  Buffer& buffer() { return buffer_; }
  const Buffer& buffer() const { return buffer_; }

  // Growing the buffer past this many bytes throws CommandError.
  std::size_t limit = kUnlimited;

 private:
  bool resp3() const { return version_ == Version::resp3; }
  void aggregate(char type, std::size_t size) { header(type, static_cast<std::int64_t>(size)); }
  void header(char type, std::int64_t number);
  char* write_header(char* out, char type, std::int64_t number) const;
  void line(char type, std::string_view text);

  char* room(std::size_t bytes) {
    if (!buffer_.has_room(bytes)) check_limit(bytes);
    return buffer_.room(bytes).data();
  }
  void check_limit(std::size_t bytes) const;

  Buffer buffer_;
  Version version_;
  Numbers numbers_;
};

}  // namespace cairn::protocol
