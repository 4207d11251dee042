#pragma once

#include <string>
#include <string_view>
#include <vector>

// One target for each thing that Cairn parses itself. A target may be given any bytes. It throws,
// or crashes, only if it has found a fault.
namespace cairn::fuzz {

using Seeds = std::vector<std::string>;

struct Target {
  std::string_view name;
  void (*run)(std::string_view input);
  Seeds (*seeds)();  // sound inputs, for the fuzzer to start from
};

extern const Target kResp;
extern const Target kCommands;
extern const Target kRdb;
extern const Target kLog;
extern const Target kConfig;
extern const Target kAcl;
extern const Target kJson;
extern const Target kJsonPath;
extern const Target kBloom;

// Throws std::logic_error, which no target takes for a refusal of its input.
void require(bool holds, std::string_view property);

}  // namespace cairn::fuzz
