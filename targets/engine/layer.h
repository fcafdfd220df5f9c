// What the files of the C layer share. targets/quickjs/native/binding.ts is the same interface, seen from TypeScript.
#pragma once

#include <limits.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "quickjs.h"

#define COUNT(array) (sizeof(array) / sizeof((array)[0]))

// The arguments of a call, taken in order. After the first wrong one, `failed` is set and an exception is pending.
// Nothing is coerced. So no JavaScript runs during a call, and no buffer can move or shrink under it.
typedef struct {
  JSContext *js;
  JSValueConst self;
  JSValueConst *next;
  int left;
  bool failed;
} Call;

typedef struct {
  uint8_t *data;
  size_t length;
} Bytes;

typedef struct {
  char chars[PATH_MAX];
} Text;

bool has_next(const Call *call);
bool next_bool(Call *call);
int64_t next_integer(Call *call, int64_t least, int64_t most);
int next_fd(Call *call);
Bytes next_bytes(Call *call);
Bytes next_sized(Call *call, size_t length);
void next_text(Call *call, Text *text);
// Fails the call with a TypeError unless the condition holds. Returns whether the call is still sound.
bool require(Call *call, bool condition, const char *expected);

// What a system call returned, or minus errno if it failed, as in QuickJS's `os` module.
JSValue system_result(const Call *call, int64_t result);
JSValue new_bytes(const Call *call, const uint8_t *data, size_t length);

typedef struct {
  const char *name;
  JSValue (*run)(Call *call);
} Function;

// `functions` ends with an empty entry. False if memory is short.
bool define_functions(JSContext *js, JSValueConst object, const Function *functions);

// Objects that own C state. `free_state` gets it when the object is collected.
bool define_class(JSContext *js, JSClassID *id, const JSClassDef *definition, const Function *methods);
// Gives `object` zeroed state of `size` bytes, and returns that. NULL if memory is short.
void *new_instance(const Call *call, JSClassID id, size_t size, JSValue *object);
void free_state(JSRuntime *runtime, void *state, size_t size);

extern const Function cipher_functions[], curve_functions[], hash_functions[], lookup_functions[], socket_functions[],
    system_functions[], terminal_functions[];

extern const JSMallocFunctions heap_functions;

void open_bytecode_folder(void);
// `source` ends with a NUL, which `length` does not count. The module's imports may be still to resolve.
JSValue compile_module(JSContext *js, const char *name, const char *source, size_t length);
JSModuleDef *load_module(JSContext *js, const char *name, void *unused);

bool define_gcm_class(JSContext *js);
bool define_hasher_class(JSContext *js);
