// The border between JavaScript and C. Every value crosses it here.
#include <errno.h>
#include <string.h>

#include "layer.h"

enum { MAX_FUNCTIONS = 64 };

// QuickJS hands a function back its number, which indexes this.
static const Function *defined[MAX_FUNCTIONS];
static int defined_count;

bool require(Call *call, bool condition, const char *expected) {
  if (!condition && !call->failed) {
    JS_ThrowTypeError(call->js, "The engine expected %s.", expected);
    call->failed = true;
  }
  return !call->failed;
}

bool has_next(const Call *call) { return call->left > 0 && !JS_IsUndefined(*call->next); }

static JSValueConst next_value(Call *call) {
  if (call->failed || call->left == 0) return JS_UNDEFINED;
  call->left--;
  return *call->next++;
}

bool next_bool(Call *call) {
  JSValueConst value = next_value(call);
  return require(call, JS_IsBool(value), "a boolean") && JS_ToBool(call->js, value);
}

int64_t next_integer(Call *call, int64_t least, int64_t most) {
  JSValueConst value = next_value(call);
  double number = 0;
  bool is_in_range = JS_IsNumber(value) && JS_ToFloat64(call->js, &number, value) == 0 && number >= (double)least &&
                     number <= (double)most;
  bool is_whole = is_in_range && (double)(int64_t)number == number;
  return require(call, is_whole, "a whole number within its range") ? (int64_t)number : least;
}

int next_fd(Call *call) { return (int)next_integer(call, 0, INT_MAX); }

Bytes next_bytes(Call *call) {
  JSValueConst value = next_value(call);
  if (call->failed) return (Bytes){0};
  size_t offset = 0, length = 0, element_size = 0, capacity = 0;
  JSValue buffer = JS_GetTypedArrayBuffer(call->js, value, &offset, &length, &element_size);
  uint8_t *start = JS_IsException(buffer) ? NULL : JS_GetArrayBuffer(call->js, &capacity, buffer);
  // The argument keeps its buffer alive.
  JS_FreeValue(call->js, buffer);
  bool is_sound = start && element_size == 1 && offset <= capacity && length <= capacity - offset;
  return require(call, is_sound, "a Uint8Array") ? (Bytes){start + offset, length} : (Bytes){0};
}

Bytes next_sized(Call *call, size_t length) {
  Bytes bytes = next_bytes(call);
  require(call, bytes.length == length, "another number of bytes");
  return bytes;
}

void next_text(Call *call, Text *text) {
  JSValueConst value = next_value(call);
  text->chars[0] = '\0';
  if (!require(call, JS_IsString(value), "a string")) return;
  size_t length = 0;
  const char *chars = JS_ToCStringLen(call->js, &length, value);
  if (require(call, chars && length < sizeof text->chars && strlen(chars) == length, "a short string without NUL"))
    memcpy(text->chars, chars, length + 1);
  JS_FreeCString(call->js, chars);
}

JSValue system_result(const Call *call, int64_t result) { return JS_NewInt64(call->js, result < 0 ? -errno : result); }

JSValue new_bytes(const Call *call, const uint8_t *data, size_t length) {
  JSValue arguments[] = {JS_NewArrayBufferCopy(call->js, data, length), JS_UNDEFINED, JS_UNDEFINED};
  if (JS_IsException(arguments[0])) return JS_EXCEPTION;
  JSValue array = JS_NewTypedArray(call->js, (int)COUNT(arguments), arguments, JS_TYPED_ARRAY_UINT8);
  JS_FreeValue(call->js, arguments[0]);
  return array;
}

static JSValue dispatch(JSContext *js, JSValueConst self, int count, JSValueConst *arguments, int number) {
  return defined[number]->run(&(Call){.js = js, .self = self, .next = arguments, .left = count});
}

bool define_functions(JSContext *js, JSValueConst object, const Function *functions) {
  for (const Function *function = functions; function->name; function++) {
    if (defined_count == MAX_FUNCTIONS) return false;
    defined[defined_count] = function;
    JSValue value = JS_NewCFunctionMagic(js, dispatch, function->name, 0, JS_CFUNC_generic_magic, defined_count++);
    if (JS_IsException(value) || JS_SetPropertyStr(js, object, function->name, value) < 0) return false;
  }
  return true;
}

bool define_class(JSContext *js, JSClassID *id, const JSClassDef *definition, const Function *methods) {
  if (JS_NewClass(JS_GetRuntime(js), JS_NewClassID(id), definition) < 0) return false;
  JSValue prototype = JS_NewObject(js);
  if (JS_IsException(prototype)) return false;
  JS_SetClassProto(js, *id, prototype);
  return define_functions(js, prototype, methods);
}

void *new_instance(const Call *call, JSClassID id, size_t size, JSValue *object) {
  *object = JS_NewObjectClass(call->js, (int)id);
  void *state = JS_IsException(*object) ? NULL : js_mallocz(call->js, size);
  if (state) JS_SetOpaque(*object, state);
  else JS_FreeValue(call->js, *object);
  return state;
}

void free_state(JSRuntime *runtime, void *state, size_t size) {
  if (state) explicit_bzero(state, size);
  js_free_rt(runtime, state);
}
