/* The boundary between Cairn and a plugin. <cairn/plugin.hpp> wraps it for C++.
 *
 * A plugin exports `const cairn_plugin cairn_plugin_entry`, and may also export
 * `const cairn_start cairn_plugin_start`. Only C types cross, and no exception may.
 *
 * A compiled plugin keeps working with later servers, and one that uses nothing newer works with
 * earlier servers too. So within an ABI version:
 *
 * - A structure that starts with `size` may grow at its end. Its reader takes the fields past that
 *   size for zero, and ignores those that it does not know.
 * - cairn_host may grow at its end. A plugin states how much of it it needs, and a server that has
 *   less refuses the plugin. Whatever a plugin can do without is in cairn_services.
 * - The other structures never change. A new kind of value is a new `type` of cairn_value, which
 *   the host gives only to a class that asks for it by a flag.
 * - A server refuses a class with a kind or a flag that it does not know, but for CAIRN_HINTS.
 *   Cairn 0.1.0 does not, and never calls cairn_plugin_start, so `load` must refuse in its place.
 *
 * A cairn_call is valid on the calling thread, from `create` until `destroy`.
 */
#ifndef CAIRN_ABI_H
#define CAIRN_ABI_H

/* NOLINTBEGIN: this is C */
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define CAIRN_ABI_VERSION 1
/* The size of cairn_host up to `await_durable`, which every server has. */
#define CAIRN_FIRST_HOST_SIZE (24 * sizeof(void (*)(void)))

typedef int32_t cairn_status;
enum {
  CAIRN_OK = 0,
  CAIRN_FAILED = 1, /* from the host, see `last_error`; from a plugin, call `fail` first */
  CAIRN_REFUSED = 2 /* from `prepare`: skip `main` */
};

enum { CAIRN_LOCK_SHARED = 1, CAIRN_LOCK_EXCLUSIVE = 2 };
enum { CAIRN_KEY_ANY = 0, CAIRN_KEY_STRING = 1, CAIRN_KEY_OBJECT = 2 };
enum { CAIRN_COMMITTED = 0, CAIRN_OUTCOME_REFUSED = 1, CAIRN_ROLLED_BACK = 2 };
/* How to close a level. To abandon one is to abort it, and first those that are inside it. */
enum { CAIRN_COMMIT = 0, CAIRN_ABORT = 1, CAIRN_ABANDON = 2 };

/* Kinds of class, as bits. */
enum { CAIRN_KIND_TXN = 1, CAIRN_KIND_PROC = 2, CAIRN_KIND_READ = 4, CAIRN_KIND_RMW = 8 };
/* A command of a plugin's type has one of these kinds, and no other. */
enum { CAIRN_KIND_TYPE_READ = 16, CAIRN_KIND_TYPE_WRITE = 32 };
/* Flags of a class. Those among CAIRN_HINTS are for what a server may ignore. */
enum { CAIRN_MAY_BLOCK = 1, CAIRN_HINTS = 0x7fff0000 };

/* Types of value. A command's result has only the first six, shaped as in RESP2. */
enum {
  CAIRN_NULL = 0,
  CAIRN_INTEGER = 1,
  CAIRN_STRING = 2,
  CAIRN_STATUS = 3,
  CAIRN_ERROR = 4,
  CAIRN_ARRAY = 5,
  CAIRN_DOUBLE = 6,
  CAIRN_BOOLEAN = 7,
  CAIRN_MAP = 8,
  CAIRN_SET = 9
};

typedef struct cairn_slice {
  const char* data;
  size_t size;
} cairn_slice;

typedef struct cairn_value {
  int32_t type;
  int64_t integer; /* an integer, a boolean, or the size of an array, map or set */
  double real;
  cairn_slice text;
  const struct cairn_value* items; /* of an array in a result */
} cairn_value;

typedef struct cairn_call {
  const struct cairn_host* host;
} cairn_call;

/* The levels of the calling thread's transaction. It is valid until the request ends, which may be
 * after the call that got it. The outermost level has depth 1. */
typedef struct cairn_levels {
  const struct cairn_host* host;
} cairn_levels;

typedef void (*cairn_callback)(void* data, cairn_levels* levels, int32_t outcome);

typedef struct cairn_host {
  /* The error of the last function that failed: its code, a space and its text. */
  cairn_slice (*last_error)(cairn_call* call);
  /* Gives the error for the CAIRN_FAILED that the plugin is about to return. */
  void (*fail)(cairn_call* call, cairn_slice code_and_text);

  /* Runs a command. What `result` points to is in the scratch buffer. */
  cairn_status (*command)(cairn_call* call, const cairn_slice* words, size_t count,
                          cairn_value* result);
  /* Writes one element of the reply. An array, map or set is followed by its elements. */
  cairn_status (*reply)(cairn_call* call, const cairn_value* element);

  /* In `prepare` only. */
  cairn_status (*add_key)(cairn_call* call, cairn_slice key, int32_t lock, int32_t key_kind);
  /* 0 fails fast; a negative number waits for as long as it takes. */
  void (*set_lock_timeout)(cairn_call* call, int64_t milliseconds);

  cairn_status (*scratch_create)(cairn_call* call, size_t size, char** memory);
  /* Frees `slice` and returns 1 if it is the last entry; returns 0 if not. */
  int32_t (*scratch_rewind)(cairn_call* call, cairn_slice slice);
  size_t (*scratch_offset)(cairn_call* call);
  cairn_status (*scratch_reset)(cairn_call* call, size_t offset);

  /* Runs `body` in a transaction or nested level, perhaps more than once. Returns CAIRN_REFUSED if
   * it was rolled back because `body` did not return CAIRN_OK. */
  cairn_status (*transact)(cairn_call* call, cairn_status (*body)(void* data), void* data);
  /* Each opens a level, which must be closed before the phase or `body` returns. */
  cairn_status (*open_outer)(cairn_call* call, const cairn_slice* keys, size_t count);
  cairn_status (*open_nested)(cairn_call* call);
  cairn_status (*close_level)(cairn_call* call, uint64_t level_id, int32_t how);
  /* Of the innermost level, or 0. */
  size_t (*depth)(cairn_call* call);
  /* Changes when the current scope commits or rolls back; 0 outside a scope. */
  uint64_t (*scope_epoch)(cairn_call* call);

  cairn_levels* (*levels)(cairn_call* call);
  /* Never the same for two levels, and 0 if none is open at that depth. */
  uint64_t (*level_id)(cairn_levels* levels, size_t depth);
  /* These two return an error's code and text, or an empty slice. A callback that was accepted runs
   * once: as the level at `depth` closes, or for 0, when the outermost outcome is final. */
  cairn_slice (*add_callback)(cairn_levels* levels, size_t depth, cairn_callback run, void* data);
  cairn_slice (*lock_guard)(cairn_levels* levels, cairn_slice key);
  /* For a callback that fails. Unless the outcome is final, the transaction rolls back. */
  void (*fail_callback)(cairn_levels* levels, cairn_slice code_and_text);

  /* As `transact`, but never waits for the disk. It gives a ticket for the next two. */
  cairn_status (*transact_async)(cairn_call* call, cairn_status (*body)(void* data), void* data,
                                 uint64_t* ticket);
  int32_t (*is_durable)(cairn_call* call, uint64_t ticket);
  /* Needs CAIRN_MAY_BLOCK, and no open transaction. It also covers every lower ticket. */
  cairn_status (*await_durable)(cairn_call* call, uint64_t ticket);
} cairn_host;

/* Takes a change to a value back. `release` is called in any case, and may be null. */
typedef struct cairn_undo {
  void (*run)(void* data, void* value);
  void (*release)(void* data);
  void* data;
} cairn_undo;

/* The key of a type's command, valid until that returns. */
typedef struct cairn_key {
  size_t size;       /* the server's sizeof(cairn_key) */
  const void* value; /* null if the key is absent; the next two update it */
  /* Gives the value to change, and creates it if need be. Without `undo`, it is a clone. */
  cairn_status (*change)(struct cairn_key* key, const cairn_undo* undo, void** value);
  cairn_status (*erase)(struct cairn_key* key);
} cairn_key;

/* A class of commands. Each call gets an instance of its own, and calls run on many threads.
 *
 *   kind       phases
 *   TXN        prepare, main, finalize (which may be null)
 *   PROC       finalize
 *   READ, RMW  read or main, with the first argument locked as a string
 *   TYPE_...   only `run`, with no instance. Its host has only last_error, fail and reply.
 */
typedef struct cairn_class {
  size_t size; /* sizeof(cairn_class) */
  cairn_slice class_name;
  cairn_slice default_name;
  int32_t default_params; /* -1 is any number */
  uint32_t kinds;
  uint32_t flags;

  void* factory;
  void (*release_factory)(void* factory); /* may be null */
  cairn_status (*create)(void* factory, cairn_call* call, void** self);
  void (*destroy)(void* self);

  cairn_status (*prepare)(void* self, cairn_call* call, const cairn_slice* args, size_t count);
  cairn_status (*main)(void* self, cairn_call* call, const cairn_slice* args, size_t count);
  cairn_status (*read)(void* self, cairn_call* call, const cairn_slice* args, size_t count);
  cairn_status (*finalize)(void* self, cairn_call* call, const cairn_slice* args, size_t count,
                           int32_t outcome);

  /* As COMMAND INFO gives them, with the name at 0. A `key_step` of 0 states nothing. */
  int32_t first_key;
  int32_t last_key;
  int32_t key_step;
  int32_t reserved; /* 0 */

  cairn_slice type_name;
  cairn_status (*run)(void* factory, cairn_call* call, cairn_key* key, const cairn_slice* args,
                      size_t count);
} cairn_class;

/* Takes the bytes that `save` writes, or the reason why it or `load` fails. */
typedef struct cairn_sink {
  cairn_status (*write)(struct cairn_sink* sink, cairn_slice bytes);
  void (*fail)(struct cairn_sink* sink, cairn_slice reason);
} cairn_sink;

/* A type of value. Its functions run on any thread, and those that take a const value at once.
 * Those that make a value give null if they fail. */
typedef struct cairn_type {
  size_t size; /* sizeof(cairn_type) */
  cairn_slice name;
  uint32_t version;  /* of what `save` writes; `load` must take each from 1 to this */
  uint32_t reserved; /* 0 */
  void* (*create)(void);
  void* (*clone)(const void* value);
  void (*destroy)(void* value);
  size_t (*bytes)(const void* value);
  int32_t (*is_empty)(const void* value); /* may be null */
  cairn_status (*save)(const void* value, cairn_sink* sink);
  void* (*load)(cairn_slice bytes, uint32_t version, cairn_sink* sink);
} cairn_type;

/* Valid during `load`. It copies what it is given, and takes over each class's factory. */
typedef struct cairn_loader {
  void (*add_class)(struct cairn_loader* loader, const cairn_class* description);
  void (*fail)(struct cairn_loader* loader, cairn_slice reason);
} cairn_loader;

typedef struct cairn_plugin {
  uint32_t abi_version; /* CAIRN_ABI_VERSION; first in every version */
  size_t host_size;     /* how much of cairn_host it needs, such as CAIRN_FIRST_HOST_SIZE */
  const char* name;
  int32_t version;
  /* Called once, with the arguments of MODULE LOAD. */
  cairn_status (*load)(cairn_loader* loader, const cairn_slice* args, size_t count);
} cairn_plugin;

enum { CAIRN_LOG_VERBOSE = 1, CAIRN_LOG_NOTICE = 2, CAIRN_LOG_WARNING = 3 };

/* Roles of a variable. A plugin reads its settings, and writes its counters and gauges. */
enum {
  CAIRN_INTEGER_SETTING = 1,
  CAIRN_BOOLEAN_SETTING = 2,
  CAIRN_TEXT_SETTING = 3,
  CAIRN_COUNTER = 4,
  CAIRN_GAUGE = 5
};

typedef struct cairn_variable cairn_variable;

typedef struct cairn_variable_spec {
  size_t size; /* sizeof(cairn_variable_spec) */
  cairn_slice name;
  cairn_slice initial; /* of a setting, as CONFIG SET would take it */
  int64_t least;       /* of an integer setting */
  int64_t most;
  int32_t role;
  int32_t reserved; /* 0 */
} cairn_variable_spec;

/* It and its variables are valid on any thread, for as long as the plugin is loaded. */
typedef struct cairn_services {
  size_t size; /* the server's sizeof(cairn_services) */
  void (*log)(struct cairn_services* services, int32_t level, cairn_slice text);

  /* During the start only. Null if it is refused, and the load then fails with the cause. */
  cairn_variable* (*add_variable)(struct cairn_services* services, const cairn_variable_spec* spec);
  int64_t (*number)(const cairn_variable* variable);
  /* Returns the text's size, and copies it if there is room. */
  size_t (*text)(const cairn_variable* variable, char* out, size_t room);
  void (*add)(cairn_variable* variable, int64_t amount);
  void (*set)(cairn_variable* variable, int64_t value);

  /* During the start only. `write` is called before each attempt to replace this version, with no
   * call running. It passes `give_state` the state, or if it fails, the reason. */
  void (*on_replace)(struct cairn_services* services,
                     cairn_status (*write)(void* data, struct cairn_services* services), void* data,
                     void (*release)(void* data));
  void (*give_state)(struct cairn_services* services, cairn_slice bytes);
  /* During the start only. Returns 1 if the last version gave a state, and 0 if not. */
  int32_t (*inherited)(struct cairn_services* services, cairn_slice* bytes, int32_t* version);

  /* During the start only. If the type is refused, the load fails with the cause. */
  void (*add_type)(struct cairn_services* services, const cairn_type* type);
} cairn_services;

/* If a plugin exports it, it is called in place of `load`. */
typedef cairn_status (*cairn_start)(cairn_loader* loader, cairn_services* services,
                                    const cairn_slice* args, size_t count);

#ifdef __cplusplus
}
#endif
/* NOLINTEND */

#endif
