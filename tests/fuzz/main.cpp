// cairn-fuzz <target> <corpus folder> [libFuzzer's options], in the fuzz preset.
// In any other build it only gives each target its seeds, which keeps the targets working.

#include <algorithm>
#include <array>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <filesystem>
#include <stdexcept>

#include <fmt/core.h>

#include "fuzz/targets.hpp"
#include "support/files.hpp"
#include "support/server_process.hpp"

// Null unless the program is linked with libFuzzer.
// NOLINTNEXTLINE(readability-identifier-naming)
extern "C" [[gnu::weak]] int LLVMFuzzerRunDriver(int* argc, char*** argv,
                                                 int (*run)(const std::uint8_t*, std::size_t));

namespace cairn::fuzz {
namespace {

constexpr std::array kTargets{&kResp, &kCommands, &kRdb,      &kLog,  &kConfig,
                              &kAcl,  &kJson,     &kJsonPath, &kBloom};

void run_seeds() {
  for (const Target* target : kTargets) {
    const Seeds seeds = target->seeds();
    require(!seeds.empty(), "each target has seeds");
    std::ranges::for_each(seeds, target->run);
    fmt::print("{}: {} seeds pass\n", target->name, seeds.size());
  }
}

int run_fuzzer(int argc, char** argv) {
  const auto* const found = std::ranges::find(kTargets, std::string_view(argv[1]), &Target::name);
  if (found == kTargets.end()) throw std::invalid_argument(fmt::format("no target '{}'", argv[1]));
  static const Target& target = **found;
  if (!std::filesystem::exists(argv[2])) {
    for (int number = 0; const std::string& seed : target.seeds()) {
      test::write_file(fmt::format("{}/seed-{}", argv[2], ++number), seed);
    }
  }
  argv[1] = argv[0];
  --argc;
  ++argv;
  // An exception ends the process where it is thrown, and libFuzzer keeps the input.
  return LLVMFuzzerRunDriver(&argc, &argv, [](const std::uint8_t* data, std::size_t size) noexcept {
    target.run({reinterpret_cast<const char*>(data), size});
    return 0;
  });
}

}  // namespace

void require(bool holds, std::string_view property) {
  if (!holds) throw std::logic_error(fmt::format("it does not hold that {}", property));
}

}  // namespace cairn::fuzz

void cairn::test::report_failure(const std::string& message) {
  std::fprintf(stderr, "cairn-fuzz: %s\n", message.c_str());
  std::_Exit(EXIT_FAILURE);
}

int main(int argc, char** argv) try {
  if (LLVMFuzzerRunDriver != nullptr && argc > 2) return cairn::fuzz::run_fuzzer(argc, argv);
  cairn::fuzz::run_seeds();
} catch (const std::exception& error) {
  cairn::test::report_failure(error.what());
}
