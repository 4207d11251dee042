/* The boundary between Cairn and a plugin. <cairn/plugin.hpp> wraps it for C++.
 *
 * A plugin exports one object, `const cairn_plugin cairn_plugin_entry`. Only C types cross, and no
 * exception may. Within an ABI version, structures only grow at the end and say their own size, so
 * a compiled plugin keeps working with later servers.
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
enum { CAIRN_MAY_BLOCK = 1 };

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

/* A class of commands. Each call gets an instance of its own, and calls run on many threads.
 *
 *   kind       phases
 *   TXN        prepare, main, finalize (which may be null)
 *   PROC       finalize
 *   READ, RMW  read or main, with the first argument locked as a string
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
} cairn_class;

/* Valid during `load`. It copies what it is given, and takes over each class's factory. */
typedef struct cairn_loader {
  void (*add_class)(struct cairn_loader* loader, const cairn_class* description);
  void (*fail)(struct cairn_loader* loader, cairn_slice reason);
} cairn_loader;

typedef struct cairn_plugin {
  uint32_t abi_version; /* CAIRN_ABI_VERSION; first in every version */
  size_t host_size;     /* sizeof(cairn_host), so that an older server can refuse */
  const char* name;
  int32_t version;
  /* Called once, with the arguments of MODULE LOAD. */
  cairn_status (*load)(cairn_loader* loader, const cairn_slice* args, size_t count);
} cairn_plugin;

#ifdef __cplusplus
}
#endif
/* NOLINTEND */

#endif
