// Loads modules. Parsing is most of a command's start, so LICHEN_BYTECODE may name a folder that keeps its results.
//
// QuickJS trusts bytecode as it trusts its own code. So only the engine's user may be able to write to the folder, and
// each file starts with a SHA-256 of the engine's build, the module's name, its source, and the bytecode that follows.
// A file that is stale, torn or worn is thereby a miss, and writing one needs neither a lock nor a sync.
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

#include "bearssl.h"
#include "layer.h"
#include "quickjs-libc.h"

enum { SUM_SIZE = br_sha256_SIZE, NAME_BYTES = 12, MAX_FILE_SIZE = 64 << 20 };

static const char FORMAT[] = "lichen bytecode 1 " QUICKJS_BUILD;

typedef struct {
  char file[2 * NAME_BYTES + 1];
  // Of all that precedes the bytecode.
  br_sha256_context hash;
} Entry;

static int folder = -1;

void open_bytecode_folder(void) {
  const char *path = getenv("LICHEN_BYTECODE");
  if (!path || !*path) return;
  (void)mkdir(path, 0700);
  int fd = open(path, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
  struct stat info;
  if (fd >= 0 && fstat(fd, &info) == 0 && info.st_uid == geteuid() && !(info.st_mode & (S_IWGRP | S_IWOTH))) {
    folder = fd;
    return;
  }
  if (fd >= 0) close(fd);
  fputs("LICHEN_BYTECODE is not used: it must name a folder that only this user can write to.\n", stderr);
}

static Entry entry_for(const char *name, const char *source, size_t length) {
  Entry entry;
  uint8_t sum[SUM_SIZE];
  br_sha256_init(&entry.hash);
  br_sha256_update(&entry.hash, name, strlen(name) + 1);
  br_sha256_out(&entry.hash, sum);
  for (size_t i = 0; i < NAME_BYTES; i++) snprintf(entry.file + 2 * i, 3, "%02x", sum[i]);
  br_sha256_update(&entry.hash, FORMAT, sizeof FORMAT);
  br_sha256_update(&entry.hash, &length, sizeof length);
  br_sha256_update(&entry.hash, source, length);
  return entry;
}

static void sum_of(const Entry *entry, const uint8_t *bytecode, size_t length, uint8_t sum[SUM_SIZE]) {
  br_sha256_context hash = entry->hash;
  br_sha256_update(&hash, bytecode, length);
  br_sha256_out(&hash, sum);
}

// Undefined for a miss.
static JSValue recall(JSContext *js, const Entry *entry) {
  int fd = openat(folder, entry->file, O_RDONLY | O_NOFOLLOW | O_CLOEXEC);
  if (fd < 0) return JS_UNDEFINED;
  struct stat info;
  bool is_plausible = fstat(fd, &info) == 0 && info.st_size > SUM_SIZE && info.st_size <= MAX_FILE_SIZE;
  size_t size = is_plausible ? (size_t)info.st_size : 0;
  uint8_t *content = is_plausible ? js_malloc_rt(JS_GetRuntime(js), size) : NULL;
  JSValue module = JS_UNDEFINED;
  if (content && read(fd, content, size) == (ssize_t)size) {
    uint8_t sum[SUM_SIZE];
    sum_of(entry, content + SUM_SIZE, size - SUM_SIZE, sum);
    if (memcmp(sum, content, SUM_SIZE) == 0)
      module = JS_ReadObject(js, content + SUM_SIZE, size - SUM_SIZE, JS_READ_OBJ_BYTECODE);
  }
  js_free(js, content);
  close(fd);
  return module;
}

// Any failure only means that the next run parses the module again.
static void remember(JSContext *js, const Entry *entry, JSValueConst module) {
  size_t length;
  uint8_t sum[SUM_SIZE], *bytecode = JS_WriteObject(js, &length, module, JS_WRITE_OBJ_BYTECODE);
  if (!bytecode) {
    JS_FreeValue(js, JS_GetException(js));
    return;
  }
  sum_of(entry, bytecode, length, sum);
  int fd = openat(folder, entry->file, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, 0600);
  if (fd >= 0) {
    const struct iovec parts[] = {{sum, sizeof sum}, {bytecode, length}};
    if (writev(fd, parts, (int)COUNT(parts)) != (ssize_t)(sizeof sum + length)) unlinkat(folder, entry->file, 0);
    close(fd);
  }
  js_free(js, bytecode);
}

JSValue compile_module(JSContext *js, const char *name, const char *source, size_t length) {
  const int flags = JS_EVAL_TYPE_MODULE | JS_EVAL_FLAG_COMPILE_ONLY;
  if (folder < 0) return JS_Eval(js, source, length, name, flags);
  const Entry entry = entry_for(name, source, length);
  JSValue module = recall(js, &entry);
  if (!JS_IsUndefined(module)) return module;
  module = JS_Eval(js, source, length, name, flags);
  if (!JS_IsException(module)) remember(js, &entry, module);
  return module;
}

JSModuleDef *load_module(JSContext *js, const char *name, void *unused) {
  (void)unused;
  size_t length;
  uint8_t *source = js_load_file(js, &length, name);
  JSValue module = source ? compile_module(js, name, (const char *)source, length)
                          : JS_ThrowReferenceError(js, "could not load module filename '%s'", name);
  js_free(js, source);
  if (JS_IsException(module)) return NULL;
  JSModuleDef *definition = js_module_set_import_meta(js, module, true, false) < 0 ? NULL : JS_VALUE_GET_PTR(module);
  // The context keeps the module.
  JS_FreeValue(js, module);
  return definition;
}
