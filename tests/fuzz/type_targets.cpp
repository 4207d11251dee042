// What the JSON and Bloom commands parse.

#include <array>
#include <string>

#include "fuzz/sandbox.hpp"
#include "fuzz/targets.hpp"
#include "storage/persist/rdb_value.hpp"
#include "workload/workload.hpp"

namespace cairn::fuzz {
namespace {

using test::command;

bool is_refused(const test::Command& request) {
  return Sandbox::instance().client().run(test::encode(request)).starts_with('-');
}

// The word at `position` of each request that a generator makes.
Seeds words_from(std::string_view name, std::size_t position) {
  constexpr std::size_t kSeedBytes = 2000;
  test::Workload workload(1, {}, test::Dialect::cairn);
  Seeds seeds;
  for (int i = 0; i < 100; ++i) {
    const test::Command words = workload.next(*test::find_generator(name)).words;
    if (words.size() > position && words[position].size() < kSeedBytes)
      seeds.push_back(words[position]);
  }
  return seeds;
}

void run_json(std::string_view input) {
  test::InProcessClient& client = Sandbox::instance().client();
  if (is_refused(command("JSON.SET", "k", "$", input))) return;
  const std::string text = client({"JSON.GET", "k"}).at(0);
  const std::string pretty = client({"JSON.GET", "k", "INDENT", " ", "NEWLINE", "\n"}).at(0);
  require(
      !is_refused({"JSON.SET", "copy", "$", pretty}) && client({"JSON.GET", "copy"}).at(0) == text,
      "what JSON.GET gives reads back the same");
  if (!is_refused({"JSON.SET", "list", "$", '[' + text + ']'})) {
    require(client.run(test::encode(command("JSON.ARRINDEX", "list", ".", input))) == ":0\r\n",
            "a value equals itself");
  }
  for (const char* format : {"FP16", "BF16", "FP32"})
    is_refused(command("JSON.SET", "copy", "$", input, "FPHA", format));
  is_refused(command("JSON.MERGE", "k", "$..*", input));
  is_refused({"JSON.RESP", "k"});
  Sandbox::instance().check_and_clear();
}

Seeds json_seeds() {
  Seeds seeds = words_from("json.set", 3);
  seeds.emplace_back(R"([1e20,100000000000000000000,-0.0,"\ud83d\ude00\u0001",{"a":1,"a":[0.1]}])");
  return seeds;
}

void run_json_path(std::string_view path) {
  static const std::string document = [] {
    std::string members;
    for (int i = 0; i < 40; ++i)
      members += "\"member with a long name " + std::to_string(i) + "\":[1],";
    return R"({"a":[1,2.5,"s\n",null,{"a":true,"b":[[]]}],"b":{)" + members + R"("a":")" +
           std::string(1100, 'x') + R"("},"c":"^s"})";
  }();
  is_refused({"JSON.SET", "k", "$", document});
  if (is_refused(command("JSON.TYPE", "k", path))) return;
  for (const test::Command& request : std::array{
           command("JSON.GET", "k", path, "$.c"), command("JSON.NUMINCRBY", "k", path, 1),
           command("JSON.STRAPPEND", "k", path, "\"!\""),
           command("JSON.ARRINSERT", "k", path, 0, 1), command("JSON.ARRPOP", "k", path),
           command("JSON.ARRTRIM", "k", path, 1, -1),
           command("JSON.MERGE", "k", path, R"({"a":null,"d":1})"), command("JSON.DEL", "k", path),
           command("JSON.SET", "k", path, "[{}]"), command("JSON.CLEAR", "k", path)})
    is_refused(request);
  Sandbox::instance().check_and_clear();
}

Seeds json_path_seeds() {
  Seeds seeds = words_from("json.toggle", 2);
  seeds.insert(seeds.end(), {R"($..[?(@.a==true || !(@<2) && @!="s\n")])", "$.a[?(@=~$.c)]",
                             R"($.b['a',"\u0061"])", "a[-3:9:2]", "$[?@[?@>=1.5e0]]"});
  return seeds;
}

// The header of BF.SCANDUMP, or else a payload without its checksum.
void run_bloom(std::string_view input) {
  if (is_refused(command("BF.LOADCHUNK", "k", 1, input)) &&
      is_refused({"RESTORE", "k", "0", storage::rdb::seal_payload(std::string(input))})) {
    return;
  }
  test::InProcessClient& client = Sandbox::instance().client();
  for (const char* item : {"a", "b", "c", "a long item"}) {
    if (is_refused({"BF.ADD", "k", item})) continue;
    require(client.run(test::encode({"BF.EXISTS", "k", item})) == ":1\r\n",
            "an added item is there");
  }
  Sandbox::instance().send("BF.INFO k\nBF.SCANDUMP k 0\nBF.SCANDUMP k 3\nBF.LOADCHUNK k 9 abc\n");
  Sandbox::instance().check_and_clear();
}

Seeds bloom_seeds() {
  constexpr std::size_t kTrailerBytes = 10;
  Sandbox& sandbox = Sandbox::instance();
  sandbox.send("BF.INSERT a CAPACITY 1 ITEMS 1 2 3 4\nBF.RESERVE b 0.1 3 NONSCALING\n");
  sandbox.send("JSON.SET c $ [1,{}]\n");
  Seeds seeds{sandbox.client()({"BF.SCANDUMP", "a", "0"}).back()};
  for (const char* key : {"a", "b", "c"}) {
    const std::string payload = sandbox.client()({"DUMP", key}).at(0);
    seeds.push_back(payload.substr(0, payload.size() - kTrailerBytes));
  }
  sandbox.check_and_clear();
  return seeds;
}

}  // namespace

const Target kJson{"json", run_json, json_seeds};
const Target kJsonPath{"json-path", run_json_path, json_path_seeds};
const Target kBloom{"bloom", run_bloom, bloom_seeds};

}  // namespace cairn::fuzz
