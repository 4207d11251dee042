#pragma once

#include "server/services/scripting/lua.hpp"

// Redis's cjson.decode_array_with_array_mt, which the system's lua-cjson lacks. A *marked array* is
// a table whose metatable has a true `__is_cjson_array`, and is encoded as an array even if empty.
//
// lua-cjson cannot tell [] from {}, so on the way through it an empty array holds a *filler*: a
// random string, which no data can be expected to contain.
namespace cairn::server::lua {

// Whether the table on top of the stack is one. Needs two free slots.
bool is_marked_array(lua_State* state);

// These two stand between a script and the function on top of the stack, whose only argument is at
// index 1. They return its status, as lua_pcall does, and leave only its result or its error.

// For a decoder. Marks every array in the result.
int decode_marking_arrays(lua_State* state);
// For an encoder, which is shown no marked array.
int encode_marked_arrays(lua_State* state);

}  // namespace cairn::server::lua
