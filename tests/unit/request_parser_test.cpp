#include "protocol/request_parser.hpp"

#include <algorithm>
#include <string>
#include <vector>

#include <catch2/catch.hpp>

namespace cairn::protocol {
namespace {

using namespace std::string_literals;
using Requests = std::vector<std::vector<std::string>>;

// Feeds a parser as a connection does. Each call gets its input in a new block of the exact size,
// so a view kept from an earlier call, or a read past the end, is a fault under AddressSanitizer.
struct Feed {
  RequestLimits limits;
  RequestParser parser;
  std::string pending;
  Requests requests;

  void add(std::string_view bytes) {
    pending += bytes;
    std::vector<char> block(pending.begin(), pending.end());
    std::string_view input(block.data(), block.size());
    ParsedWords words;
    while (const std::size_t size = parser.parse(input, limits, words)) {
      requests.emplace_back(words.views.begin(), words.views.end());
      words.clear();
      input.remove_prefix(size);
    }
    REQUIRE(words.views.empty());
    pending = input;
    std::ranges::fill(block, '?');
  }
};

std::string error_for(std::string_view input, const RequestLimits& limits, std::size_t piece) {
  Feed feed{.limits = limits};
  try {
    for (std::size_t at = 0; at < input.size(); at += piece) feed.add(input.substr(at, piece));
  } catch (const ProtocolError& error) {
    return error.what();
  }
  return "accepted";
}

void check_refused(const std::string& input, const std::string& cause,
                   const RequestLimits& limits = {}) {
  CAPTURE(input.substr(0, 40));
  CHECK(error_for(input, limits, input.size()) == "ERR Protocol error: " + cause);
  CHECK(error_for(input, limits, 1 + input.size() / 100) == "ERR Protocol error: " + cause);
}

struct Sample {
  std::string bytes =
      "*3\r\n$3\r\nSET\r\n$0\r\n\r\n$12\r\n\r\n$1\r\n*\0\xff\r\nx\r\n"s
      "PING\r\n"
      "*0\r\n"
      "*-1\r\n"
      "\r\n"
      "set  \"a b\\x41\"\t'c d'\n"
      "*10\r\n$1\r\n0\r\n$1\r\n1\r\n$1\r\n2\r\n$1\r\n3\r\n$1\r\n4\r\n"
      "$1\r\n5\r\n$1\r\n6\r\n$1\r\n7\r\n$1\r\n8\r\n$1\r\n9\r\n"
      "*1\r\n$4\r\nQUIT\r\n";
  Requests requests{{"SET", "", "\r\n$1\r\n*\0\xff\r\nx"s},
                    {"PING"},
                    {},
                    {},
                    {},
                    {"set", "a bA", "c d"},
                    {"0", "1", "2", "3", "4", "5", "6", "7", "8", "9"},
                    {"QUIT"}};
};

}  // namespace

TEST_CASE("requests parse alike wherever the input is split", "[parser]") {
  const auto [bytes, requests] = Sample();
  for (std::size_t first = 0; first <= bytes.size(); ++first) {
    for (std::size_t second = first; second <= bytes.size(); ++second) {
      Feed feed;
      feed.add(bytes.substr(0, first));
      feed.add(bytes.substr(first, second - first));
      feed.add(bytes.substr(second));
      CAPTURE(first, second);
      REQUIRE(feed.requests == requests);
      REQUIRE(feed.pending.empty());
    }
  }
}

TEST_CASE("requests parse when they arrive a byte at a time", "[parser]") {
  const auto [bytes, requests] = Sample();
  Feed feed;
  for (const char& byte : bytes) feed.add({&byte, 1});
  CHECK(feed.requests == requests);
}

TEST_CASE("the words of a batch stay valid while later requests are parsed", "[parser]") {
  std::string bytes;
  for (int i = 0; i < 100; ++i) bytes += "a \"b\"\n*1\r\n$1\r\nc\r\n";
  bytes += "*2\r\n$1\r\nd\r\n$1\r\n";

  RequestParser parser;
  ParsedWords words;
  std::string_view input = bytes;
  while (const std::size_t size = parser.parse(input, {}, words)) input.remove_prefix(size);

  REQUIRE(words.views.size() == 300);
  for (std::size_t i = 0; i < 300; ++i) CHECK(words.views[i] == std::string(1, "abc"[i % 3]));
  CHECK(words.views[2].data() == &bytes[bytes.find('c')]);
}

TEST_CASE("a parser that is reset forgets its unfinished request", "[parser]") {
  Feed feed;
  feed.add("*3\r\n$3\r\nSET\r\n$1\r\nk\r\n");
  feed.parser.reset();
  feed.pending.clear();
  feed.add("*1\r\n$4\r\nPING\r\n");
  CHECK(feed.requests == Requests{{"PING"}});
}

TEST_CASE("a parser knows where the word that it waits for will end", "[parser]") {
  Feed feed;
  feed.add("*2\r\n$10");
  CHECK(feed.parser.awaited() == 0);
  feed.add("\r\n01234");
  CHECK(feed.parser.awaited() == 21);
  feed.add("56789\r\n$2\r\n");
  CHECK(feed.parser.awaited() == 29);
  feed.add("ab\r\n");
  CHECK(feed.requests.size() == 1);
  CHECK(feed.parser.awaited() == 0);
}

TEST_CASE("a claimed length reserves no memory", "[parser]") {
  RequestParser parser;
  ParsedWords words;
  CHECK(parser.parse("*2147483647\r\n$536870912\r\nabc", {}, words) == 0);
  CHECK(words.views.capacity() == 0);
}

TEST_CASE("malformed requests get the errors that Redis gives", "[parser]") {
  for (const char* count :
       {"", "x", "1x", " 1", "+1", "01", "-0", "1.0", "2147483648", "99999999999999999999"}) {
    check_refused("*"s + count + "\r\n", "invalid multibulk length");
  }
  for (const char* length : {"", "x", "-1", "+1", "01", "536870913", "99999999999999999999"}) {
    check_refused("*1\r\n$"s + length + "\r\n", "invalid bulk length");
  }
  check_refused("*1\r\n:1\r\n", "expected '$', got ':'");
  check_refused("*2\r\n$1\r\na\r\nPING\r\n", "expected '$', got 'P'");
  check_refused("*1\r\n\r\n", "expected '$', got '\r'");
  check_refused("get \"key\r\n", "unbalanced quotes in request");
  check_refused("get 'a'b\r\n", "unbalanced quotes in request");
}

TEST_CASE("a line that never ends is refused after 64 KB", "[parser]") {
  const std::string digits(64 * 1024, '1');
  CHECK(error_for(digits, {}, digits.size()) == "accepted");
  check_refused(digits + "1", "too big inline request");
  check_refused("*" + digits, "too big mbulk count string");
  check_refused("*1\r\n$" + digits, "too big bulk count string");
}

TEST_CASE("the bulk length limit is inclusive", "[parser]") {
  const RequestLimits limits{.max_bulk_length = 4};
  CHECK(error_for("*1\r\n$4\r\nPING\r\n", limits, 1) == "accepted");
  check_refused("*1\r\n$5\r\n", "invalid bulk length", limits);
}

TEST_CASE("an unauthenticated client may send only small requests", "[parser]") {
  const RequestLimits limits{.authenticated = false};
  CHECK(error_for("*10\r\n$16384\r\n", limits, 1) == "accepted");
  check_refused("*11\r\n", "unauthenticated multibulk length", limits);
  check_refused("*1\r\n$16385\r\n", "unauthenticated bulk length", limits);
}

}  // namespace cairn::protocol
