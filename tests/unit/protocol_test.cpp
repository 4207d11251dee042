#include <cmath>
#include <limits>
#include <random>
#include <string>
#include <vector>

#include <catch2/catch.hpp>

#include "protocol/buffer.hpp"
#include "protocol/bytes.hpp"
#include "protocol/error.hpp"
#include "protocol/name_index.hpp"
#include "protocol/numbers.hpp"
#include "protocol/reply.hpp"
#include "protocol/reply_reader.hpp"
#include "protocol/words.hpp"

namespace cairn::protocol {
namespace {

using namespace std::string_literals;
using Strings = std::vector<std::string>;
using Integers = std::numeric_limits<std::int64_t>;

constexpr double kInfinity = std::numeric_limits<double>::infinity();

void check_written(void (*write)(Reply&), std::string_view resp2, std::string_view resp3) {
  for (const Version version : {Version::resp2, Version::resp3}) {
    Reply reply(version);
    write(reply);
    CHECK(reply.buffer().view() == (version == Version::resp2 ? resp2 : resp3));
  }
}

}  // namespace

TEST_CASE("integers are read only in their canonical form", "[numbers]") {
  CHECK(parse_integer("0") == 0);
  CHECK(parse_integer("-10") == -10);
  CHECK(parse_integer("9223372036854775807") == Integers::max());
  CHECK(parse_integer("-9223372036854775808") == Integers::min());
  for (const std::string& text : Strings{"", "-", "+1", "01", "-0", "-01", " 1", "1 ", "1.0", "0x1",
                                         "1\0"s, "9223372036854775808", "-9223372036854775809"}) {
    CAPTURE(text);
    CHECK_FALSE(parse_integer(text));
  }
}

TEST_CASE("a stray byte anywhere in an integer is noticed", "[numbers]") {
  const std::string longest = "9081726354091827364";
  for (std::size_t size = 1; size <= longest.size(); ++size) {
    for (std::size_t at = 1; at < size; ++at) {
      for (int byte = 0; byte < 256; ++byte) {
        std::string text = "1" + longest.substr(1, size - 1);
        text[at] = static_cast<char>(byte);
        const bool is_digit = byte >= '0' && byte <= '9';
        const auto expected = is_digit ? std::optional(std::stol(text)) : std::nullopt;
        if (parse_integer(text) != expected) FAIL(quote(text));
      }
    }
  }
  CHECK(parse_integer(longest) == 9081726354091827364);
}

TEST_CASE("bytes of every length are copied, and nothing around them is touched", "[bytes]") {
  std::string from;
  for (char next = '0'; from.size() < 70; from += next++) {
    std::string to(from.size() + 2, '.');
    CHECK(copy_bytes(from, &to[1]) == &to.back());
    CHECK(to == "." + from + ".");
  }
}

TEST_CASE("floats are read as strtod reads them, but for NaN and overflow", "[numbers]") {
  CHECK(parse_double("1.5e3") == 1500);
  CHECK(parse_double("+.5") == 0.5);
  CHECK(parse_double("0x10") == 16);
  CHECK(parse_double("0") == 0);
  CHECK(parse_double("-inf") == -kInfinity);
  CHECK(parse_double("5e-324") == std::numeric_limits<double>::denorm_min());
  CHECK_FALSE(parse_double("1e999"));
  CHECK_FALSE(parse_double("1e-999"));
  CHECK(parse_long_double("1e999") == 1e999L);
  for (const std::string& text : Strings{"", " 1", "1 ", "1e", "nan", "one", "1\0"s, "1e99999"}) {
    CAPTURE(text);
    CHECK_FALSE(parse_double(text));
    CHECK_FALSE(parse_long_double(text));
  }
}

TEST_CASE("numbers are written as Redis writes them", "[numbers]") {
  CHECK(NumberText(Integers::min()).view() == "-9223372036854775808");
  CHECK(NumberText(3.0).view() == "3");
  CHECK(NumberText(0.1).view() == "0.10000000000000001");
  CHECK(NumberText(1e20).view() == "1e+20");
  CHECK(NumberText(-0.0).view() == "-0");
  CHECK(NumberText(-kInfinity).view() == "-inf");
  CHECK(format_long_double(10.5L + 0.1L) == "10.6");
  CHECK(format_long_double(5000) == "5000");
  CHECK(format_long_double(-1e-30L) == "0");
  constexpr long double kLargest = std::numeric_limits<long double>::max();
  CHECK(parse_long_double(format_long_double(kLargest)) == kLargest);
}

TEST_CASE("a line splits into words at spaces outside quotes", "[words]") {
  CHECK(split_words(" \t\r") == Strings{});
  CHECK(split_words(" a  b\tc\r") == Strings{"a", "b", "c"});
  CHECK(split_words(R"("" 'a b' c"d e")") == Strings{"", "a b", "cd e"});
  CHECK(split_words(R"("\n\x41\xZZ\"\\" '\n\'' \n)") == Strings{"\nAxZZ\"\\", "\\n'", "\\n"});
  for (const char* line : {R"("a)", "'a", R"("a"b)", "'a'b", R"("a\")", R"("a\)"}) {
    CAPTURE(line);
    CHECK_FALSE(split_words(line));
  }
}

TEST_CASE("quoted text is printable and reads back unchanged", "[words]") {
  std::string bytes;
  for (int byte = 0; byte < 256; ++byte) bytes += static_cast<char>(byte);
  const std::string quoted = quote(bytes);
  CHECK(std::ranges::all_of(quoted, [](char c) { return c >= ' ' && c <= '~'; }));
  CHECK(split_words(quoted) == Strings{bytes});
}

TEST_CASE("only ASCII letters change case", "[words]") {
  CHECK(to_lower("@AZ[\xc9") == "@az[\xc9");
  CHECK(to_upper("`az{\xe9") == "`AZ{\xe9");
  CHECK(equals_ignoring_case("GetEx", "gETeX"));
  CHECK_FALSE(equals_ignoring_case("get", "getex"));
  CHECK_FALSE(equals_ignoring_case("[", "{"));
}

TEST_CASE("a reply takes the form of its protocol version", "[reply]") {
  check_written([](Reply& r) { r.ok(); }, "+OK\r\n", "+OK\r\n");
  check_written([](Reply& r) { r.integer(Integers::min()); }, ":-9223372036854775808\r\n",
                ":-9223372036854775808\r\n");
  check_written([](Reply& r) { r.bulk({}); }, "$0\r\n\r\n", "$0\r\n\r\n");
  check_written([](Reply& r) { r.bulk_or_null(std::nullopt); }, "$-1\r\n", "_\r\n");
  check_written([](Reply& r) { r.null_array(); }, "*-1\r\n", "_\r\n");
  check_written([](Reply& r) { r.real(1.5); }, "$3\r\n1.5\r\n", ",1.5\r\n");
  check_written([](Reply& r) { r.boolean(true); }, ":1\r\n", "#t\r\n");
  check_written([](Reply& r) { r.verbatim("a\n"); }, "$2\r\na\n\r\n", "=6\r\ntxt:a\n\r\n");
  check_written([](Reply& r) { r.set(2); }, "*2\r\n", "~2\r\n");
  check_written([](Reply& r) { r.push(2); }, "*2\r\n", ">2\r\n");
  check_written([](Reply& r) { r.map(2); }, "*4\r\n", "%2\r\n");
  check_written([](Reply& r) { r.pairs(3); }, "*6\r\n", "*3\r\n");
  check_written([](Reply& r) { r.pair(); }, "", "*2\r\n");
  check_written([](Reply& r) { r.keyed(3); }, "*3\r\n", "%3\r\n");
  check_written([](Reply& r) { r.keyed_entry(); }, "*2\r\n", "");
}

TEST_CASE("a line break in a status or an error cannot forge a reply", "[reply]") {
  Reply reply;
  reply.error("ERR a\r\n+OK");
  reply.status("b\nc");
  CHECK(reply.buffer().view() == "-ERR a  +OK\r\n+b c\r\n");
}

TEST_CASE("a reply can be taken back, or given its header afterwards", "[reply]") {
  Reply reply(Version::resp3);
  reply.ok();
  const Reply::Mark start = reply.mark();
  reply.bulk("dropped");
  reply.rewind(start);
  reply.integer(1);
  reply.integer(2);
  reply.insert_header(start, &Reply::map, 1);
  CHECK(reply.buffer().view() == "+OK\r\n%1\r\n:1\r\n:2\r\n");
}

TEST_CASE("a reply that would outgrow its limit is refused", "[reply]") {
  Reply reply;
  reply.limit = 10'000;
  reply.bulk(std::string(9'000, 'a'));
  const Reply::Mark before = reply.mark();
  CHECK_THROWS_AS(reply.bulk(std::string(20'000, 'b')), CommandError);
  CHECK_THROWS_AS(reply.verbatim(std::string(20'000, 'b')), CommandError);
  reply.rewind(before);
  CHECK(reply.buffer().view().ends_with("a\r\n"));
}

TEST_CASE("a written reply reads back element by element", "[reply]") {
  using Type = ReplyReader::Type;
  Reply reply(Version::resp2, GENERATE(Numbers::text, Numbers::binary));
  reply.array(5);
  reply.bulk("a\r\nb");
  reply.integer(-1);
  reply.null();
  reply.status("OK");
  reply.error("ERR no");

  ReplyReader reader(reply.buffer().view());
  const auto next_is = [&](Type type, std::int64_t number, std::string_view text) {
    const ReplyReader::Element element = reader.next();
    return element.type == type && element.number == number && element.text == text;
  };
  CHECK(next_is(Type::array, 5, ""));
  CHECK(next_is(Type::bulk, 0, "a\r\nb"));
  CHECK(next_is(Type::integer, -1, ""));
  CHECK(next_is(Type::null, 0, ""));
  CHECK(next_is(Type::status, 0, "OK"));
  CHECK(next_is(Type::error, 0, "ERR no"));
  CHECK(reader.done());
}

TEST_CASE("integers of every length are written as to_string does, and read back", "[numbers]") {
  std::mt19937_64 random(1);
  std::vector<std::int64_t> numbers{0, INT64_MAX, INT64_MIN};
  for (std::int64_t power = 1; power < INT64_MAX / 10; power *= 10) {
    numbers.insert(numbers.end(), {power - 1, power, -power});
  }
  while (numbers.size() < 50'000) numbers.push_back(std::int64_t(random()) >> random() % 64);
  for (const std::int64_t number : numbers) {
    if (NumberText(number).view() != std::to_string(number)) FAIL(number);
    if (parse_integer(std::to_string(number)) != number) FAIL(number);
  }
  CHECK(NumberText(std::int64_t{100'000'001}).view() == "100000001");
}

TEST_CASE("a name is found in any letter case, and by no other bytes", "[names]") {
  const std::string longest = "az_@[`{09-name-with-a-long-middle";
  std::vector<std::string> names;
  NameIndex<const std::string> index;
  for (std::size_t size = 0; size <= longest.size(); ++size)
    names.push_back(longest.substr(0, size));
  for (const std::string& name : names) index.set(name, &name);
  for (const std::string& name : names) {
    REQUIRE(index.find(to_upper(name)) == &name);
    for (std::size_t bit = 0; bit < 8 * name.size(); ++bit) {
      std::string other = name;
      other[bit / 8] = static_cast<char>(other[bit / 8] ^ 1 << bit % 8);
      REQUIRE((index.find(other) == &name) == equals_ignoring_case(other, name));
    }
  }
}

TEST_CASE("a buffer holds what a string would under random edits", "[buffer]") {
  std::mt19937 random(1);
  const auto up_to = [&](std::size_t most) { return random() % (most + 1); };
  Buffer buffer;
  std::string model;
  for (int step = 0; step < 20'000; ++step) {
    const std::string bytes = std::to_string(step) + std::string(up_to(700), 'a' + step % 26);
    const std::size_t at = up_to(model.size());
    const std::size_t count = up_to(model.size() - at);
    switch (up_to(5)) {
      case 0:
        buffer.append(bytes);
        model += bytes;
        break;
      case 1:
        buffer.insert(at, bytes);
        model.insert(at, bytes);
        break;
      case 2:
        buffer.erase(at, count);
        model.erase(at, count);
        break;
      case 3:
        buffer.consume(at);
        model.erase(0, at);
        break;
      case 4:
        buffer.truncate(at);
        model.resize(at);
        break;
      default:
        buffer.trim(up_to(4000));
    }
    REQUIRE(buffer.view() == model);
  }
}

TEST_CASE("a buffer that is drained as it fills stays small", "[buffer]") {
  Buffer buffer;
  buffer.append("left over");
  for (int i = 0; i < 10'000; ++i) {
    buffer.append(std::string(100, 'a'));
    buffer.consume(100);
  }
  CHECK(buffer.capacity() < 4096);
}

TEST_CASE("a large buffer gives its memory back once it is empty", "[buffer]") {
  Buffer buffer;
  buffer.append(std::string(100'000, 'a'));
  buffer.trim(4096);
  CHECK(buffer.size() == 100'000);
  buffer.consume(100'000);
  buffer.trim(4096);
  CHECK(buffer.capacity() <= 4096);
}

TEST_CASE("a buffer lends only what nearly fills it", "[buffer]") {
  const std::string text(100'000, 'a');
  Buffer buffer;
  CHECK(buffer.lend(text) == nullptr);
  buffer.append(text);
  CHECK(buffer.lend(text) == nullptr);
  CHECK(buffer.lend(buffer.view().substr(50'000)) == nullptr);
  CHECK(buffer.lend(buffer.view().substr(100)).get() == &buffer.view()[100]);
}

TEST_CASE("what a buffer has lent stays as it was", "[buffer]") {
  const std::string text(100'000, 'a');
  Buffer buffer;
  buffer.append(text);
  const auto lent = buffer.lend(buffer.view());
  REQUIRE(lent != nullptr);
  const std::size_t left = GENERATE(0, 1);
  buffer.consume(text.size() - left);
  buffer.trim(1'000'000);
  buffer.append("next");
  CHECK(buffer.view() == text.substr(0, left) + "next");
  buffer = Buffer();
  CHECK(text.compare(0, text.size(), lent.get(), text.size()) == 0);
}

}  // namespace cairn::protocol
