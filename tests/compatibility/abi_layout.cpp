// Plugin ABI 1 as it was released, on a 64-bit system. Compiled plugins have these numbers and
// types built in, so if this file stops compiling, undo the change to abi.h.

#include <cstddef>
#include <cstdint>
#include <type_traits>

#include <cairn/abi.h>

// The type fixes a field's size, and for a function, how it is called.
#define PIN_FIELD(structure, offset, field, ...)                                        \
  static_assert(offsetof(structure, field) == (offset), #field " must keep its place"); \
  static_assert(std::is_same_v<decltype(structure::field), __VA_ARGS__>,                \
                #field " must keep its type")

static_assert(CAIRN_ABI_VERSION == 1);
static_assert(std::is_same_v<cairn_status, int32_t>);
static_assert(std::is_same_v<cairn_callback, void (*)(void*, cairn_levels*, int32_t)>);

static_assert(CAIRN_OK == 0 && CAIRN_FAILED == 1 && CAIRN_REFUSED == 2);
static_assert(CAIRN_LOCK_SHARED == 1 && CAIRN_LOCK_EXCLUSIVE == 2);
static_assert(CAIRN_KEY_ANY == 0 && CAIRN_KEY_STRING == 1 && CAIRN_KEY_OBJECT == 2);
static_assert(CAIRN_COMMITTED == 0 && CAIRN_OUTCOME_REFUSED == 1 && CAIRN_ROLLED_BACK == 2);
static_assert(CAIRN_COMMIT == 0 && CAIRN_ABORT == 1 && CAIRN_ABANDON == 2);
static_assert(CAIRN_KIND_TXN == 1 && CAIRN_KIND_PROC == 2);
static_assert(CAIRN_KIND_READ == 4 && CAIRN_KIND_RMW == 8);
static_assert(CAIRN_MAY_BLOCK == 1);
static_assert(CAIRN_NULL == 0 && CAIRN_INTEGER == 1 && CAIRN_STRING == 2 && CAIRN_STATUS == 3);
static_assert(CAIRN_ERROR == 4 && CAIRN_ARRAY == 5 && CAIRN_DOUBLE == 6 && CAIRN_BOOLEAN == 7);
static_assert(CAIRN_MAP == 8 && CAIRN_SET == 9);

// Slices and values are passed in arrays, so they cannot grow.
static_assert(sizeof(cairn_slice) == 16 && alignof(cairn_slice) == 8);
PIN_FIELD(cairn_slice, 0, data, const char*);
PIN_FIELD(cairn_slice, 8, size, size_t);

static_assert(sizeof(cairn_value) == 48 && alignof(cairn_value) == 8);
PIN_FIELD(cairn_value, 0, type, int32_t);
PIN_FIELD(cairn_value, 8, integer, int64_t);
PIN_FIELD(cairn_value, 16, real, double);
PIN_FIELD(cairn_value, 24, text, cairn_slice);
PIN_FIELD(cairn_value, 40, items, const cairn_value*);

// A plugin's entry does not state its own size, so the server would read past an older one.
static_assert(sizeof(cairn_plugin) == 40 && alignof(cairn_plugin) == 8);
PIN_FIELD(cairn_plugin, 0, abi_version, uint32_t);
PIN_FIELD(cairn_plugin, 8, host_size, size_t);
PIN_FIELD(cairn_plugin, 16, name, const char*);
PIN_FIELD(cairn_plugin, 24, version, int32_t);
PIN_FIELD(cairn_plugin, 32, load, cairn_status (*)(cairn_loader*, const cairn_slice*, size_t));

// A class states its own size, so it may grow at the end.
using Phase = cairn_status (*)(void*, cairn_call*, const cairn_slice*, size_t);
static_assert(sizeof(cairn_class) >= 120 && alignof(cairn_class) == 8);
PIN_FIELD(cairn_class, 0, size, size_t);
PIN_FIELD(cairn_class, 8, class_name, cairn_slice);
PIN_FIELD(cairn_class, 24, default_name, cairn_slice);
PIN_FIELD(cairn_class, 40, default_params, int32_t);
PIN_FIELD(cairn_class, 44, kinds, uint32_t);
PIN_FIELD(cairn_class, 48, flags, uint32_t);
PIN_FIELD(cairn_class, 56, factory, void*);
PIN_FIELD(cairn_class, 64, release_factory, void (*)(void*));
PIN_FIELD(cairn_class, 72, create, cairn_status (*)(void*, cairn_call*, void**));
PIN_FIELD(cairn_class, 80, destroy, void (*)(void*));
PIN_FIELD(cairn_class, 88, prepare, Phase);
PIN_FIELD(cairn_class, 96, main, Phase);
PIN_FIELD(cairn_class, 104, read, Phase);
PIN_FIELD(cairn_class, 112, finalize,
          cairn_status (*)(void*, cairn_call*, const cairn_slice*, size_t, int32_t));

// A field that is put into padding moves no other, but an older plugin leaves garbage in it.
// Initializing by position finds such a field.
static_assert(cairn_value{0, 1}.integer == 1);
static_assert(cairn_plugin{0, 1, nullptr, 0, nullptr}.host_size == 1);
static_assert(cairn_class{0, {}, {}, 0, 0, 0, nullptr}.factory == nullptr);

// The server makes the remaining structures and plugins only point to them, so they may grow too.
static_assert(sizeof(cairn_call) >= 8);
PIN_FIELD(cairn_call, 0, host, const cairn_host*);

static_assert(sizeof(cairn_levels) >= 8);
PIN_FIELD(cairn_levels, 0, host, const cairn_host*);

static_assert(sizeof(cairn_loader) >= 16);
PIN_FIELD(cairn_loader, 0, add_class, void (*)(cairn_loader*, const cairn_class*));
PIN_FIELD(cairn_loader, 8, fail, void (*)(cairn_loader*, cairn_slice));

using Body = cairn_status (*)(void*);
static_assert(sizeof(cairn_host) >= 192);
PIN_FIELD(cairn_host, 0, last_error, cairn_slice (*)(cairn_call*));
PIN_FIELD(cairn_host, 8, fail, void (*)(cairn_call*, cairn_slice));
PIN_FIELD(cairn_host, 16, command,
          cairn_status (*)(cairn_call*, const cairn_slice*, size_t, cairn_value*));
PIN_FIELD(cairn_host, 24, reply, cairn_status (*)(cairn_call*, const cairn_value*));
PIN_FIELD(cairn_host, 32, add_key, cairn_status (*)(cairn_call*, cairn_slice, int32_t, int32_t));
PIN_FIELD(cairn_host, 40, set_lock_timeout, void (*)(cairn_call*, int64_t));
PIN_FIELD(cairn_host, 48, scratch_create, cairn_status (*)(cairn_call*, size_t, char**));
PIN_FIELD(cairn_host, 56, scratch_rewind, int32_t (*)(cairn_call*, cairn_slice));
PIN_FIELD(cairn_host, 64, scratch_offset, size_t (*)(cairn_call*));
PIN_FIELD(cairn_host, 72, scratch_reset, cairn_status (*)(cairn_call*, size_t));
PIN_FIELD(cairn_host, 80, transact, cairn_status (*)(cairn_call*, Body, void*));
PIN_FIELD(cairn_host, 88, open_outer, cairn_status (*)(cairn_call*, const cairn_slice*, size_t));
PIN_FIELD(cairn_host, 96, open_nested, cairn_status (*)(cairn_call*));
PIN_FIELD(cairn_host, 104, close_level, cairn_status (*)(cairn_call*, uint64_t, int32_t));
PIN_FIELD(cairn_host, 112, depth, size_t (*)(cairn_call*));
PIN_FIELD(cairn_host, 120, scope_epoch, uint64_t (*)(cairn_call*));
PIN_FIELD(cairn_host, 128, levels, cairn_levels* (*)(cairn_call*));
PIN_FIELD(cairn_host, 136, level_id, uint64_t (*)(cairn_levels*, size_t));
PIN_FIELD(cairn_host, 144, add_callback,
          cairn_slice (*)(cairn_levels*, size_t, cairn_callback, void*));
PIN_FIELD(cairn_host, 152, lock_guard, cairn_slice (*)(cairn_levels*, cairn_slice));
PIN_FIELD(cairn_host, 160, fail_callback, void (*)(cairn_levels*, cairn_slice));
PIN_FIELD(cairn_host, 168, transact_async, cairn_status (*)(cairn_call*, Body, void*, uint64_t*));
PIN_FIELD(cairn_host, 176, is_durable, int32_t (*)(cairn_call*, uint64_t));
PIN_FIELD(cairn_host, 184, await_durable, cairn_status (*)(cairn_call*, uint64_t));

#ifdef CAIRN_FIRST_HOST_SIZE  // what has been added since the first release
static_assert(CAIRN_FIRST_HOST_SIZE == 192 && CAIRN_HINTS == 0x7fff0000);
static_assert(CAIRN_LOG_VERBOSE == 1 && CAIRN_LOG_NOTICE == 2 && CAIRN_LOG_WARNING == 3);
static_assert(CAIRN_INTEGER_SETTING == 1 && CAIRN_BOOLEAN_SETTING == 2 && CAIRN_TEXT_SETTING == 3);
static_assert(CAIRN_COUNTER == 4 && CAIRN_GAUGE == 5);
static_assert(std::is_same_v<cairn_start, cairn_status (*)(cairn_loader*, cairn_services*,
                                                           const cairn_slice*, size_t)>);

PIN_FIELD(cairn_class, 120, first_key, int32_t);
PIN_FIELD(cairn_class, 124, last_key, int32_t);
PIN_FIELD(cairn_class, 128, key_step, int32_t);

PIN_FIELD(cairn_variable_spec, 0, size, size_t);
PIN_FIELD(cairn_variable_spec, 8, name, cairn_slice);
PIN_FIELD(cairn_variable_spec, 24, initial, cairn_slice);
PIN_FIELD(cairn_variable_spec, 40, least, int64_t);
PIN_FIELD(cairn_variable_spec, 48, most, int64_t);
PIN_FIELD(cairn_variable_spec, 56, role, int32_t);

PIN_FIELD(cairn_services, 0, size, size_t);
PIN_FIELD(cairn_services, 8, log, void (*)(cairn_services*, int32_t, cairn_slice));
PIN_FIELD(cairn_services, 16, add_variable,
          cairn_variable* (*)(cairn_services*, const cairn_variable_spec*));
PIN_FIELD(cairn_services, 24, number, int64_t (*)(const cairn_variable*));
PIN_FIELD(cairn_services, 32, text, size_t (*)(const cairn_variable*, char*, size_t));
PIN_FIELD(cairn_services, 40, add, void (*)(cairn_variable*, int64_t));
PIN_FIELD(cairn_services, 48, set, void (*)(cairn_variable*, int64_t));
PIN_FIELD(cairn_services, 56, on_replace,
          void (*)(cairn_services*, cairn_status (*)(void*, cairn_services*), void*,
                   void (*)(void*)));
PIN_FIELD(cairn_services, 64, give_state, void (*)(cairn_services*, cairn_slice));
PIN_FIELD(cairn_services, 72, inherited, int32_t (*)(cairn_services*, cairn_slice*, int32_t*));
#endif
