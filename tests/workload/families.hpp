#pragma once

#include <map>
#include <string_view>

#include "workload/generator.hpp"

// Every family of generators. Each is one file, with a line in each list here and, if a peer
// has its commands, a case in differential_test.cpp.
namespace cairn::test {

Generators string_generators();
Generators bitmap_generators();
Generators hyperloglog_generators();
Generators list_generators();
Generators hash_generators();
Generators set_generators();
Generators sorted_set_generators();
Generators geo_generators();
Generators stream_generators();
Generators json_generators();
Generators bloom_generators();
Generators histogram_generators();
Generators key_generators();
Generators expiry_generators();

inline std::map<std::string_view, Generators> make_families() {
  return {
      {"string", string_generators()},
      {"bitmap", bitmap_generators()},
      {"hyperloglog", hyperloglog_generators()},
      {"list", list_generators()},
      {"hash", hash_generators()},
      {"set", set_generators()},
      {"sorted_set", sorted_set_generators()},
      {"geo", geo_generators()},
      {"stream", stream_generators()},
      {"json", json_generators()},
      {"bloom", bloom_generators()},
      {"histogram", histogram_generators()},
      {"key", key_generators()},
      {"expiry", expiry_generators()},
  };
}

}  // namespace cairn::test
