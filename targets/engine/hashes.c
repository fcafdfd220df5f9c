// Hashes and HMAC, from BearSSL.
#include <string.h>

#include "bearssl.h"
#include "layer.h"

typedef struct {
  bool is_keyed;
  union {
    br_hash_compat_context hash;
    br_hmac_context hmac;
  };
} Hasher;

static const struct {
  const char *name;
  const br_hash_class *algorithm;
} HASHES[] = {
    {"sha1", &br_sha1_vtable},
    {"sha256", &br_sha256_vtable},
    {"sha384", &br_sha384_vtable},
    {"sha512", &br_sha512_vtable},
};

static JSClassID hasher_class;

static const br_hash_class *next_hash(Call *call) {
  Text name;
  next_text(call, &name);
  for (size_t i = 0; i < COUNT(HASHES); i++)
    if (!strcmp(name.chars, HASHES[i].name)) return HASHES[i].algorithm;
  require(call, false, "the name of a hash that it has");
  return NULL;
}

static JSValue create_hasher(Call *call) {
  const br_hash_class *algorithm = next_hash(call);
  bool is_keyed = has_next(call);
  Bytes key = is_keyed ? next_bytes(call) : (Bytes){0};
  if (call->failed) return JS_EXCEPTION;
  JSValue object;
  Hasher *hasher = new_instance(call, hasher_class, sizeof *hasher, &object);
  if (!hasher) return JS_EXCEPTION;

  hasher->is_keyed = is_keyed;
  if (is_keyed) {
    br_hmac_key_context pads;
    br_hmac_key_init(&pads, algorithm, key.data, key.length);
    br_hmac_init(&hasher->hmac, &pads, 0);
    explicit_bzero(&pads, sizeof pads);
  } else {
    algorithm->init(&hasher->hash.vtable);
  }
  return object;
}

static JSValue update(Call *call) {
  Hasher *hasher = JS_GetOpaque2(call->js, call->self, hasher_class);
  if (!hasher) return JS_EXCEPTION;
  Bytes bytes = next_bytes(call);
  if (call->failed) return JS_EXCEPTION;
  if (hasher->is_keyed) br_hmac_update(&hasher->hmac, bytes.data, bytes.length);
  else hasher->hash.vtable->update(&hasher->hash.vtable, bytes.data, bytes.length);
  return JS_UNDEFINED;
}

static JSValue digest(Call *call) {
  const Hasher *hasher = JS_GetOpaque2(call->js, call->self, hasher_class);
  if (!hasher) return JS_EXCEPTION;
  uint8_t output[br_sha512_SIZE];
  size_t length;
  if (hasher->is_keyed) {
    length = br_hmac_out(&hasher->hmac, output);
  } else {
    hasher->hash.vtable->out(&hasher->hash.vtable, output);
    length = (hasher->hash.vtable->desc >> BR_HASHDESC_OUT_OFF) & BR_HASHDESC_OUT_MASK;
  }
  JSValue result = new_bytes(call, output, length);
  explicit_bzero(output, sizeof output);
  return result;
}

static JSValue clone_hasher(Call *call) {
  const Hasher *hasher = JS_GetOpaque2(call->js, call->self, hasher_class);
  JSValue object;
  Hasher *copy = hasher ? new_instance(call, hasher_class, sizeof *copy, &object) : NULL;
  if (!copy) return JS_EXCEPTION;
  *copy = *hasher;
  return object;
}

static void finalize(JSRuntime *runtime, JSValue object) {
  free_state(runtime, JS_GetOpaque(object, hasher_class), sizeof(Hasher));
}

bool define_hasher_class(JSContext *js) {
  static const Function methods[] = {{"update", update}, {"digest", digest}, {"clone", clone_hasher}, {0}};
  return define_class(js, &hasher_class, &(JSClassDef){.class_name = "Hasher", .finalizer = finalize}, methods);
}

const Function hash_functions[] = {{"createHasher", create_hasher}, {0}};
