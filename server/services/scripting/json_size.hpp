#pragma once

#include <cstddef>

#include "server/services/scripting/lua.hpp"

namespace cairn::server::lua {

inline constexpr int kMaxJsonDepth = 1000;

// Those of cjson's settings that decide how long its output is.
struct JsonStyle {
  double sparse_ratio = 0;  // as in cjson.encode_sparse_array
  double sparse_safe = 0;
  int precision = 0;
};

struct JsonSize {
  double bytes = 0;
  std::size_t longest_string = 0;
  bool has_marked_arrays = false;  // see json_arrays.hpp; if so, the sizes do not hold
};

// The length of cjson.encode's output for the value on top of the stack: exact if encoding
// succeeds, and otherwise at least what it writes before failing. Stops counting past `limit`.
JsonSize measure_json(lua_State* state, JsonStyle style, double limit);

}  // namespace cairn::server::lua
