// What clients send: the protocol, and the arguments of commands.

#include "fuzz/sandbox.hpp"
#include "fuzz/targets.hpp"
#include "protocol/request_parser.hpp"
#include "protocol/words.hpp"
#include "workload/families.hpp"
#include "workload/workload.hpp"

namespace cairn::fuzz {
namespace {

// The requests, and then the error if any, when the input arrives `step` bytes at a time.
std::vector<test::Command> parse_in_steps(std::string_view input, std::size_t step,
                                          const protocol::RequestLimits& limits) {
  std::vector<test::Command> found;
  protocol::RequestParser parser;
  std::size_t parsed = 0;
  try {
    for (std::size_t arrived = step; arrived < input.size() + step; arrived += step) {
      while (true) {
        // A copy, since a connection's buffer moves, and so that a read past the end is caught.
        const std::string_view rest = input.substr(parsed, arrived - parsed);
        const std::vector<char> buffer(rest.begin(), rest.end());
        protocol::ParsedWords words;
        const std::size_t size = parser.parse({buffer.data(), buffer.size()}, limits, words);
        if (size == 0) break;
        parsed += size;
        found.emplace_back(words.views.begin(), words.views.end());
      }
    }
  } catch (const protocol::ProtocolError& error) {
    found.push_back({error.what()});
  }
  return found;
}

void run_resp(std::string_view input) {
  const protocol::RequestLimits limits{.authenticated = input.size() % 4 != 0};
  require(parse_in_steps(input, input.size() + 1, limits) ==
              parse_in_steps(input, 1 + (input.size() / 16), limits),
          "input means the same however it is split");
}

Seeds resp_seeds() {
  return {test::encode({"SET", "key", "value"}) + test::encode({"GET", ""}),
          "*0\r\n*-1\r\nPING\r\n", "SET \"a\\x41\\n\" 'b\\'c'\r\n\nGET a\n"};
}

void run_commands(std::string_view input) {
  Sandbox::instance().send(input);
  Sandbox::instance().check_and_clear();
}

// Inline requests survive mutation better than RESP, whose lengths have to match.
std::string as_line(const test::Command& words) {
  std::string line;
  for (const std::string& word : words) {
    const std::string quoted = protocol::quote(word);
    const bool is_plain = quoted.size() == word.size() + 2 && !word.empty() &&
                          word.find_first_of(" '") == std::string::npos;
    line += (is_plain ? word : quoted) + ' ';
  }
  line.back() = '\n';
  return line;
}

Seeds command_seeds() {
  constexpr std::size_t kSeedsPerFamily = 40;
  constexpr std::size_t kSeedBytes = 600;
  Seeds seeds{
      "WATCH a\nMULTI\nINCR a\nLPUSH a 1\nEXEC\nMULTI\nDISCARD\nUNWATCH\n",
      "TXN BEGIN\nSET a 1\nTXN BEGIN\nSADD s 1 2\nTXN ROLLBACK\nSCAN 0\nTXN COMMIT\n",
      "SCOPE CREATE s STRICT EX 9\nSCOPE DO s INCR a\nSCOPE ENTER s\nSCOPE INFO\nSCOPE COMMIT\n",
      "SCOPE OPEN NEW\nRPUSH l a\nSCOPE ATTACH s\nSCOPE ROLLBACK\nSCOPE LEAVE\nSCOPE DETACH s\n",
      "HELLO 3 AUTH default x SETNAME n\nCLIENT TRACKING ON BCAST PREFIX a\nSET a 1\nRESET\n",
      "CLIENT SETINFO LIB-NAME x\nCLIENT INFO\nCLIENT REPLY SKIP\nCLIENT TRACKINGINFO\n",
      "PSUBSCRIBE a*[b-c]\nSSUBSCRIBE a\nRESET\nPUBLISH a b\nPUBSUB CHANNELS ?\nPUBSUB NUMSUB a\n",
      "COMMAND GETKEYSANDFLAGS SORT a STORE b\nCOMMAND DOCS get\n",
      "COMMAND LIST FILTERBY PATTERN z*\nCOMMAND INFO get\n",
      "SET a 1\nMEMORY USAGE a SAMPLES 1\nINFO keyspace\nACL CAT read\nACL GENPASS 9\n",
      "FCALL call 0 SET a 1\nFCALL bit 0 tohex 255 -4\nFCALL struct 0 >!4bI2sc0d abcd\n",
      "FCALL msgpack 0 \"\\x93\\x01\\xa1a\\x81\\xcd\\x01\\x02\\xc3\"\n",
      "FCALL json 0 '{\"a\":[1,2.5e3,null,\"\\u00e9\"]}'\n",
  };
  for (const auto& [family, generators] : test::make_families()) {
    test::Workload workload(1, family, test::Dialect::cairn);
    for (std::size_t i = 0; i < kSeedsPerFamily; ++i) {
      std::string& seed = seeds.emplace_back();
      while (seed.size() < kSeedBytes) {
        const std::string line = as_line(workload.next().words);
        if (line.size() < kSeedBytes) seed += line;
      }
    }
  }
  return seeds;
}

}  // namespace

const Target kResp{"resp", run_resp, resp_seeds};
const Target kCommands{"commands", run_commands, command_seeds};

}  // namespace cairn::fuzz
