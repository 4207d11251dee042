#pragma once

#include <map>
#include <string_view>

#include "workload/generator.hpp"

// Every family of generators. Each is one file, with a line in each list here and a case in
// differential_test.cpp.
namespace cairn::test {

Generators string_generators();
Generators bitmap_generators();
Generators hyperloglog_generators();
Generators key_generators();
Generators expiry_generators();

inline std::map<std::string_view, Generators> make_families() {
  return {
      {"string", string_generators()},
      {"bitmap", bitmap_generators()},
      {"hyperloglog", hyperloglog_generators()},
      {"key", key_generators()},
      {"expiry", expiry_generators()},
  };
}

}  // namespace cairn::test
