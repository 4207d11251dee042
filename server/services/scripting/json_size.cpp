#include "server/services/scripting/json_size.hpp"

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <cstdint>
#include <limits>

#include <absl/container/flat_hash_map.h>

#include "protocol/heap.hpp"
#include "server/services/scripting/json_arrays.hpp"

namespace cairn::server::lua {
namespace {

constexpr double kLargestInt = std::numeric_limits<int>::max();
constexpr std::size_t kNull = std::string_view("null").size();

constexpr auto kEscapedSizes = [] {
  std::array<std::uint8_t, 256> sizes{};
  for (std::size_t c = 0; c < sizes.size(); ++c) sizes[c] = c < ' ' || c == 0x7f ? 6 : 1;
  for (const char c : std::string_view("\b\t\n\f\r\"\\/")) sizes[static_cast<unsigned char>(c)] = 2;
  return sizes;
}();

// Adds up the length of a value's JSON. Visits values in cjson's order, so that it stops where
// cjson does in a cyclic table. Its methods return false to stop.
class Measurer {
 public:
  Measurer(lua_State* state, JsonStyle style, double limit)
      : state_(state), style_(style), limit_(limit) {}

  bool add_value(int depth) {
    switch (lua_type(state_, -1)) {
      case LUA_TTABLE:
        return add_table(depth + 1);
      case LUA_TSTRING:
        return add_string(view(state_, -1));
      case LUA_TNUMBER:
        return add_number(lua_tonumber(state_, -1));
      case LUA_TBOOLEAN:
        return add(lua_toboolean(state_, -1) != 0 ? 4 : 5);
      default:
        return add(kNull);
    }
  }

  JsonSize size;

 private:
  struct Shape {
    bool has_only_indexes = true;
    bool has_huge_index = false;
    double items = 0;
    double last_index = 0;  // of those that are not huge
  };

  bool add(double bytes) {
    size.bytes += bytes;
    return size.bytes <= limit_;
  }

  bool add_string(std::string_view text) {
    size.longest_string = std::max(size.longest_string, text.size());
    std::size_t bytes = 2;
    for (const unsigned char c : text) bytes += kEscapedSizes[c];
    return add(bytes);
  }

  bool add_number(double number) {
    std::array<char, 32> text{};
    const auto written = std::to_chars(text.begin(), text.end(), number, std::chars_format::general,
                                       style_.precision);
    return add(written.ptr - text.data());
  }

  // Tables that share subtables can expand exponentially, so the sizes of large tables are
  // memoized.
  bool add_table(int depth) {
    constexpr double kWorthRemembering = 256;
    if (depth > kMaxJsonDepth) return false;
    const void* const table = lua_topointer(state_, -1);
    if (const auto found = known_.find(table); found != known_.end()) return add(found->second);
    luaL_checkstack(state_, 3, "JSON is nested too deeply");
    if (is_marked_array(state_)) {
      size.has_marked_arrays = true;
      return false;
    }
    const double before = size.bytes;
    if (!add_contents(depth)) return false;
    if (depth > 1 && size.bytes - before >= kWorthRemembering) {
      const heap::Metering metering(memory_);
      known_.emplace(table, size.bytes - before);
    }
    return true;
  }

  bool add_contents(int depth) {
    const Shape shape = find_shape();
    if (!shape.has_only_indexes) return add_object(shape, depth);
    const double longest_array =
        style_.sparse_ratio > 0 ? std::max(style_.sparse_safe, shape.items * style_.sparse_ratio)
                                : kLargestInt;
    // Where cjson's int overflows, it may write an array or an object, so both are counted.
    if (shape.has_huge_index || shape.items * style_.sparse_ratio > kLargestInt) {
      return add((kNull + 1) * std::min(shape.last_index, longest_array)) &&
             add_object(shape, depth);
    }
    const bool is_array = shape.items > 0 && shape.last_index <= longest_array;
    return is_array ? add_array(shape, depth) : add_object(shape, depth);
  }

  Shape find_shape() {
    Shape shape;
    for (lua_pushnil(state_); lua_next(state_, -2) != 0; lua_pop(state_, 1)) {
      const double key = lua_type(state_, -2) == LUA_TNUMBER ? lua_tonumber(state_, -2) : 0;
      ++shape.items;
      if (key < 1 || key != std::floor(key)) {
        lua_pop(state_, 2);
        return {.has_only_indexes = false, .items = shape.items};
      }
      shape.has_huge_index |= key > kLargestInt;
      if (key <= kLargestInt) shape.last_index = std::max(shape.last_index, key);
    }
    return shape;
  }

  bool add_array(const Shape& shape, int depth) {
    // Brackets, commas, and a null for each gap.
    if (!add(shape.last_index + 1 + kNull * (shape.last_index - shape.items))) return false;
    for (int index = 1; index <= static_cast<int>(shape.last_index); ++index, lua_pop(state_, 1)) {
      lua_rawgeti(state_, -1, index);
      if (!lua_isnil(state_, -1) && !add_value(depth)) return false;
    }
    return true;
  }

  bool add_object(const Shape& shape, int depth) {
    for (lua_pushnil(state_); lua_next(state_, -2) != 0; lua_pop(state_, 1)) {
      const int type = lua_type(state_, -2);
      if (type == LUA_TSTRING) add_string(view(state_, -2));
      if (type == LUA_TNUMBER && add(2)) add_number(lua_tonumber(state_, -2));
      // A colon, and the brace or the comma before the key.
      if (!add(2) || !add_value(depth)) return false;
    }
    return add(shape.items > 0 ? 1 : 2);
  }

  lua_State* state_;
  JsonStyle style_;
  double limit_;
  heap::Overhead memory_;
  absl::flat_hash_map<const void*, double> known_;
};

}  // namespace

JsonSize measure_json(lua_State* state, JsonStyle style, double limit) {
  const int top = lua_gettop(state);
  Measurer measurer(state, style, limit);
  measurer.add_value(0);
  lua_settop(state, top);
  return measurer.size;
}

}  // namespace cairn::server::lua
