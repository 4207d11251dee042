// The BF commands. The peers' builds lack them, so the replies are those of Redis's reference.

#include <bit>
#include <cmath>

#include "support/rdb.hpp"
#include "support/test.hpp"

namespace cairn::test {
namespace {

using namespace std::string_literals;

struct Filters {
  static Command items(std::string_view prefix, int count) {
    Command all;
    while (std::ssize(all) < count) all.push_back(std::string(prefix) + std::to_string(all.size()));
    return all;
  }
  std::int64_t count_present(const Command& asked) {
    return std::ranges::count(client("BF.MEXISTS", "k", asked).items, "1", &Value::text);
  }

  ServerProcess server;
  Client client = server.client();
};

std::string real_bytes(double number) {
  return rdb::little_endian(std::bit_cast<std::uint64_t>(number), 8);
}

// The example of BF.SCANDUMP in Redis's reference: BF.RESERVE bf 0.1 10, and then BF.ADD bf item1.
constexpr double kExampleBitsPerItem = 6.235224229572683;
const std::string kExampleBits = "\x01\x08\x00\x80\x00\x04\x20\x00"s;

std::string example_header(std::uint64_t bytes = 8, std::uint64_t options = 5) {
  using rdb::little_endian;
  return little_endian(1, 8) + little_endian(1, 4) + little_endian(options, 4) +
         little_endian(2, 4) + little_endian(bytes, 8) + little_endian(64, 8) +
         little_endian(1, 8) + real_bytes(0.05) + real_bytes(kExampleBitsPerItem) +
         little_endian(5, 4) + little_endian(10, 8) + '\0';
}

std::string example_payload(int version, std::uint64_t options = 5) {
  constexpr std::uint64_t kModuleId = 0x3016e5a289bef800;  // of "MBbloom--"
  const auto number = [](std::uint64_t value) { return '\2' + rdb::length(value); };
  return rdb::payload(7, rdb::length(kModuleId + version) + number(1) + number(1) +
                             number(options) + (version >= 4 ? number(2) : "") + number(10) + '\4' +
                             real_bytes(0.05) + number(5) + '\4' + real_bytes(kExampleBitsPerItem) +
                             number(64) + number(0) + '\5' + rdb::string(kExampleBits) + number(1) +
                             '\0');
}

}  // namespace

TEST_CASE_METHOD(Filters, "a Bloom filter takes items, scales, and describes itself") {
  CHECK(client("BF.EXISTS", "k", "a") == 0);
  CHECK(client("BF.CARD", "k") == 0);
  CHECK_THAT(client("BF.INFO", "k"), IsError("ERR not found"));
  CHECK_THAT(client("BF.INSERT", "k", "NOCREATE", "ITEMS", "a"), IsError("ERR not found"));
  CHECK(client("BF.INSERT", "k", "CAPACITY", 2, "ERROR", "1e-6", "EXPANSION", 3, "ITEMS", "a",
               "a") == list(1, 0));
  CHECK(client("BF.MADD", "k", "b", "c") == list(1, 1));
  CHECK(client("BF.ADD", "k", "a") == 0);
  CHECK(client("BF.MEXISTS", "k", "a", "c", "d") == list(1, 1, 0));
  const Value size = client("BF.INFO", "k", "size")[0];
  CHECK(client("BF.INFO", "k") == list("Capacity", 8, "Size", size.integer(), "Number of filters",
                                       2, "Number of items inserted", 3, "Expansion rate", 3));
  CHECK(client("TYPE", "k") == "MBbloom--");
  Client resp3 = server.resp3_client();
  CHECK(resp3("BF.EXISTS", "k", "a").type == Value::Type::boolean);
  CHECK(resp3("BF.INFO", "k", "ITEMS") == list("Number of items inserted", 3));

  CHECK(client("BF.RESERVE", "fixed", "1e-6", 1, "NONSCALING") == "OK");
  CHECK(client("BF.MADD", "fixed", "a", "b", "a") == list(1, error("ERR non scaling"), 0));
  CHECK_THAT(client("BF.ADD", "fixed", "b"), IsError("ERR non scaling filter is full"));
  CHECK(client("BF.INFO", "fixed", "EXPANSION") == list(null));

  client("CONFIG", "SET", "bf-initial-size", 7, "bf-expansion-factor", 4, "bf-error-rate", "0.5");
  client("BF.ADD", "usual", "a");
  CHECK(client("BF.INFO", "usual").at("Capacity") == 7);
  CHECK(client("BF.INFO", "usual").at("Expansion rate") == 4);
  CHECK(client("CONFIG", "SET", "bf-error-rate", 1).is_error());
}

TEST_CASE_METHOD(Filters, "a Bloom filter that makes no sense, or is too large, is refused") {
  client("CONFIG", "SET", "proto-max-bulk-len", "1mb");
  for (const auto& [words, fault] : std::vector<std::pair<Command, std::string>>{
           {{"0", "10"}, "error rate"},
           {{"1", "10"}, "error rate"},
           {{"x", "10"}, "bad error rate"},
           {{"0.1", "0"}, "capacity"},
           {{"0.1", "2000000000"}, "capacity"},
           {{"0.1", "10", "EXPANSION", "-1"}, "expansion"},
           {{"0.1", "10", "EXPANSION", "2", "NONSCALING"}, "cannot expand"},
           {{"0.1", "10", "EXPANSION"}, "syntax"},
           {{"5e-324", "10"}, "could not create"},
           {{"0.01", "1000000"}, "proto-max-bulk-len"},
       })
    CHECK_THAT(client("BF.RESERVE", "k", words), IsError("ERR", fault));
  CHECK(client("BF.INSERT", "k", "NOCREATE", "CAPACITY", 5, "ITEMS", "a").is_error());
  CHECK(client("BF.INSERT", "k", "NONSCALING", "ITEMS").is_error());
  CHECK(client("DBSIZE") == 0);

  CHECK(client("BF.RESERVE", "k", "1e-6", 30, "EXPANSION", 32'768) == "OK");
  CHECK_THAT(client("BF.RESERVE", "k", "0.1", 10), IsError("ERR item exists"));
  CHECK_THAT(client("BF.MADD", "k", items("", 31))[30], IsError("ERR the filter is full"));
  client("DEL", "k");
  client("CONFIG", "SET", "proto-max-bulk-len", "100mb");
  client("BF.RESERVE", "k", "0.1", 1, "EXPANSION", 1);
  CHECK_THAT(client("BF.MADD", "k", items("", 3000))[2999], !IsError("OOM"));
  CHECK(client("BF.INFO", "k", "FILTERS") == list(1000));

  client("SET", "text", 1);
  for (const char* name : {"BF.ADD", "BF.EXISTS", "BF.MADD"})
    CHECK_THAT(client(name, "text", "a"), IsError("WRONGTYPE"));
}

TEST_CASE_METHOD(Filters, "a Bloom filter denies no item, and errs no more often than was asked") {
  static constexpr int kItems = 10'000;
  constexpr int kProbes = 50'000;
  const auto [rate, shape] =
      GENERATE(table<double, Command>({{0.01, command(kItems, "NONSCALING")},
                                       {0.01, command(100)},
                                       {0.005, command(1000, "EXPANSION", 1)},
                                       {0.9, command(kItems, "NONSCALING")}}));
  CAPTURE(rate, shape);
  REQUIRE(client("BF.RESERVE", "k", std::to_string(rate), shape) == "OK");
  client("BF.MADD", "k", items("in:", kItems));
  CHECK(count_present(items("in:", kItems)) == kItems);
  CHECK(static_cast<double>(count_present(items("out:", kProbes))) <= rate * kProbes);
}

TEST_CASE_METHOD(Filters, "a Bloom filter that starts very small keeps its rate too") {
  constexpr int kProbes = 50'000;
  const auto [rate, shape, added] =
      GENERATE(table<double, Command, int>({{0.01, command(1, "EXPANSION", 1), 100},
                                            {0.01, command(10, "EXPANSION", 1), 500},
                                            {0.01, command(1), 5000},
                                            {0.001, command(10), 10},
                                            {0.00002, command(20), 20}}));
  CAPTURE(rate, shape);
  REQUIRE(client("BF.RESERVE", "k", std::to_string(rate), shape) == "OK");
  client("BF.MADD", "k", items("in:", added));
  CHECK(static_cast<double>(count_present(items("out:", kProbes))) <= std::ceil(rate * kProbes));
}

TEST_CASE_METHOD(Filters, "a Bloom filter has Redis's bits, chunks and RDB encoding") {
  CHECK(client("BF.LOADCHUNK", "k", 1, example_header()) == "OK");
  CHECK(client("BF.ADD", "k", "item1") == 1);
  CHECK(client("BF.SCANDUMP", "k", 1) == list(9, kExampleBits));
  CHECK(client("BF.SCANDUMP", "k", 9) == list(0, ""));
  for (const int version : {2, 3, 4}) {
    CHECK(client("RESTORE", "k", 0, example_payload(version), "REPLACE") == "OK");
    CHECK(client("BF.MEXISTS", "k", "item1", "item2") == list(1, 0));
    CHECK(client("DUMP", "k") == example_payload(4));
    CHECK(client("BF.SCANDUMP", "k", 0) == list(1, example_header()));
  }
  CHECK_THAT(client("RESTORE", "x", 0, example_payload(4, 1)), IsError("ERR", "Bloom filter with"));
  CHECK_THAT(client("RESTORE", "x", 0, example_payload(1)), IsError("ERR", "type 'MBbloom--'"));
  for (const std::string& header : {example_header(7), example_header(1ULL << 40), "short"s,
                                    example_header(8, 0), example_header() + 'x'})
    CHECK_THAT(client("BF.LOADCHUNK", "x", 1, header), IsError("ERR received bad data"));
  CHECK_THAT(client("BF.LOADCHUNK", "k", 10, kExampleBits), IsError("ERR invalid offset"));
  CHECK_THAT(client("BF.LOADCHUNK", "k", 8, kExampleBits), IsError("ERR invalid offset"));
  CHECK_THAT(client("BF.LOADCHUNK", "x", 9, kExampleBits), IsError("ERR not found"));
}

TEST_CASE_METHOD(Filters, "BF.SCANDUMP and BF.LOADCHUNK copy a filter of several large parts") {
  client("BF.RESERVE", "source", "1e-4", 100, "EXPANSION", 5000);
  client("BF.MADD", "source", items("", 1000));
  int chunks = 0;
  for (std::int64_t at = 0;; ++chunks) {
    const Value chunk = client("BF.SCANDUMP", "source", at);
    at = chunk[0].integer();
    if (at == 0) break;
    REQUIRE(client("BF.LOADCHUNK", "k", at, chunk[1].text) == "OK");
  }
  CHECK(chunks == 4);
  CHECK((client("DUMP", "k") == client("DUMP", "source")));
}

}  // namespace cairn::test
