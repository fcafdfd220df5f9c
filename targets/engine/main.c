// Starts a script as `qjs` does, with QuickJS's `std` and `os` modules, and the C layer as the global `lichenEngine`.
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/select.h>

#include "layer.h"
#include "quickjs-libc.h"

// Functions may be added under one number. It rises if one changes, and older programs then use `std` and `os` alone.
enum { INTERFACE_VERSION = 1 };

enum { FIRST_COLLECTION_BYTES = 2 << 20 };

#define DESCRIPTION "Lichen's engine (QuickJS " CONFIG_VERSION ", BearSSL " BEARSSL_VERSION ")"

typedef struct {
  const char *expression;
  bool is_module;
  size_t memory_limit;
  // The script, and then its arguments.
  char **words;
  int word_count;
} Options;

static _Noreturn void fail(const char *message) {
  fprintf(stderr, "%s\n", message);
  exit(1);
}

static _Noreturn void fail_with_exception(JSContext *js) {
  js_std_dump_error(js);
  exit(1);
}

static _Noreturn void show_usage(int status) {
  fputs(DESCRIPTION "\n"
                    "usage: ENGINE [OPTIONS] FILE [ARGUMENTS]\n"
                    "  -e CODE               run CODE in place of a file\n"
                    "  -m                    take the code for a module\n"
                    "  --memory-limit BYTES  limit the JavaScript heap\n",
        status == 0 ? stdout : stderr);
  exit(status);
}

static size_t parse_size(const char *text) {
  size_t digits = strspn(text, "0123456789");
  size_t size = strtoul(text, NULL, 10);
  if (text[digits] != '\0' || size == 0) show_usage(2);
  return size;
}

static Options parse_options(int count, char **words) {
  Options options = {.memory_limit = SIZE_MAX};
  int at = 1;
  for (; at < count && words[at][0] == '-'; at++) {
    const char *word = words[at];
    bool has_value = at + 1 < count;
    if (!strcmp(word, "-h") || !strcmp(word, "--help")) show_usage(0);
    else if (!strcmp(word, "-m")) options.is_module = true;
    else if (!strcmp(word, "-e") && has_value) options.expression = words[++at];
    else if (!strcmp(word, "--memory-limit") && has_value) options.memory_limit = parse_size(words[++at]);
    // Scripts pass this to stock qjs. Here a rejection may always wait for its handler.
    else if (strcmp(word, "--no-unhandled-rejection")) show_usage(2);
  }
  if (at >= count && !options.expression) show_usage(2);
  options.words = words + at;
  options.word_count = count - at;
  return options;
}

static void prepare_process(void) {
  // Otherwise the next file or socket would get a standard stream's number, and with it stray output.
  for (int fd = 0; fd <= 2; fd++)
    if (fcntl(fd, F_GETFD) < 0 && open("/dev/null", O_RDWR) != fd) fail("A standard stream is closed.");

  // QuickJS waits with select(2), and would write past its set for a higher descriptor.
  struct rlimit files;
  if (getrlimit(RLIMIT_NOFILE, &files) < 0) fail("Cannot read the limit on open files.");
  if (files.rlim_cur > FD_SETSIZE) {
    files.rlim_cur = FD_SETSIZE;
    if (setrlimit(RLIMIT_NOFILE, &files) < 0) fail("Cannot limit the number of open files.");
  }
}

static bool define_layer(JSContext *js) {
  const Function *groups[] = {cipher_functions, curve_functions,  hash_functions,    lookup_functions,
                              socket_functions, system_functions, terminal_functions};
  JSValue layer = JS_NewObject(js), global = JS_GetGlobalObject(js);
  bool is_whole = !JS_IsException(layer) && define_gcm_class(js) && define_hasher_class(js) &&
                  JS_SetPropertyStr(js, layer, "version", JS_NewInt32(js, INTERFACE_VERSION)) >= 0 &&
                  JS_SetPropertyStr(js, layer, "description", JS_NewString(js, DESCRIPTION)) >= 0;
  for (size_t i = 0; is_whole && i < COUNT(groups); i++) is_whole = define_functions(js, layer, groups[i]);
  is_whole = is_whole && JS_DefinePropertyValueStr(js, global, "lichenEngine", layer, 0) >= 0;
  JS_FreeValue(js, global);
  return is_whole;
}

static JSContext *create_context(const Options *options) {
  JSRuntime *runtime = JS_NewRuntime2(&heap_functions, NULL);
  if (!runtime) fail("Out of memory.");
  JS_SetMemoryLimit(runtime, options->memory_limit);
  // A start makes few cycles, so collecting them from 256 KiB on, as QuickJS would, only takes time.
  if (options->memory_limit / 4 >= FIRST_COLLECTION_BYTES) JS_SetGCThreshold(runtime, FIRST_COLLECTION_BYTES);
  // Otherwise each function keeps a copy of its source, for toString. Stack traces keep their line numbers.
  JS_SetStripInfo(runtime, JS_STRIP_SOURCE);
  JS_SetModuleLoaderFunc(runtime, NULL, load_module, NULL);
  js_std_init_handlers(runtime);
  JSContext *js = JS_NewContext(runtime);
  if (!js || !js_init_module_std(js, "std") || !js_init_module_os(js, "os") || !define_layer(js))
    fail("Out of memory.");
  js_std_add_helpers(js, options->word_count, options->words);
  return js;
}

static JSValue on_rejected(JSContext *js, JSValueConst self, int count, JSValueConst *arguments) {
  (void)self, (void)count;
  JS_Throw(js, JS_DupValue(js, arguments[0]));
  fail_with_exception(js);
}

// Returns a promise of its end. The ordinary event loop runs while it awaits.
static JSValue start_module(JSContext *js, const char *code, size_t length, const char *name, bool is_file) {
  JSValue module = compile_module(js, name, code, length);
  if (JS_IsException(module) || JS_ResolveModule(js, module) < 0 ||
      js_module_set_import_meta(js, module, is_file, true) < 0)
    fail_with_exception(js);
  JSValue end = JS_EvalFunction(js, module);
  if (JS_IsException(end)) fail_with_exception(js);

  JSValue handler = JS_NewCFunction(js, on_rejected, "onRejected", 1);
  JSAtom method = JS_NewAtom(js, "catch");
  JSValue watched = JS_IsException(handler) ? JS_EXCEPTION : JS_Invoke(js, end, method, 1, &handler);
  if (JS_IsException(watched)) fail_with_exception(js);
  JS_FreeAtom(js, method);
  JS_FreeValue(js, handler);
  JS_FreeValue(js, end);
  return watched;
}

static JSValue start_code(JSContext *js, const char *code, size_t length, const char *name, const Options *options) {
  const char *extension = strrchr(name, '.');
  if (options->is_module || (extension && !strcmp(extension, ".mjs")) || JS_DetectModule(code, length))
    return start_module(js, code, length, name, !options->expression);
  JSValue result = JS_Eval(js, code, length, name, JS_EVAL_TYPE_GLOBAL);
  if (JS_IsException(result)) fail_with_exception(js);
  JS_FreeValue(js, result);
  return JS_UNDEFINED;
}

static JSValue start(JSContext *js, const Options *options) {
  if (options->expression) return start_code(js, options->expression, strlen(options->expression), "<-e>", options);
  size_t length;
  uint8_t *code = js_load_file(js, &length, options->words[0]);
  if (!code) {
    perror(options->words[0]);
    exit(1);
  }
  JSValue end = start_code(js, (const char *)code, length, options->words[0], options);
  js_free(js, code);
  return end;
}

int main(int count, char **words) {
  Options options = parse_options(count, words);
  prepare_process();
  open_bytecode_folder();
  JSContext *js = create_context(&options);
  JSValue end = start(js, &options);
  js_std_loop(js);
  if (JS_PromiseState(js, end) == JS_PROMISE_PENDING) fail("The program awaits something that can no longer happen.");
  // The heap is not taken apart: the system is quicker at that.
  exit(0);
}
