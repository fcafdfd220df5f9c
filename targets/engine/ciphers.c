// AES and ChaCha20, from BearSSL's constant-time implementations. Each changes its data in place.
#include <string.h>

#include "bearssl.h"
#include "layer.h"

enum { AES_BLOCK = 16, TAG_SIZE = 16, CHACHA_KEY_SIZE = 32, CHACHA_NONCE_SIZE = 12, CHACHA_BLOCK = 64 };
enum { CTR, CBC_ENCRYPT, CBC_DECRYPT };

// One message.
typedef struct {
  br_aes_ct_ctr_keys keys;
  br_gcm_context mode;
  bool encrypts, is_finished;
} Gcm;

static JSClassID gcm_class;

static Bytes next_aes_key(Call *call) {
  Bytes key = next_bytes(call);
  require(call, key.length == 16 || key.length == 24 || key.length == 32, "an AES key");
  return key;
}

// Leaves in `iv` what the next blocks need.
static JSValue aes(Call *call) {
  int64_t mode = next_integer(call, CTR, CBC_DECRYPT);
  Bytes key = next_aes_key(call);
  Bytes iv = next_sized(call, AES_BLOCK);
  Bytes blocks = next_bytes(call);
  if (!require(call, blocks.length % AES_BLOCK == 0, "whole blocks")) return JS_EXCEPTION;

  union {
    br_aes_ct_ctrcbc_keys ctr;
    br_aes_ct_cbcenc_keys encrypt;
    br_aes_ct_cbcdec_keys decrypt;
  } keys;
  if (mode == CTR) {
    br_aes_ct_ctrcbc_init(&keys.ctr, key.data, key.length);
    br_aes_ct_ctrcbc_ctr(&keys.ctr, iv.data, blocks.data, blocks.length);
  } else if (mode == CBC_ENCRYPT) {
    br_aes_ct_cbcenc_init(&keys.encrypt, key.data, key.length);
    br_aes_ct_cbcenc_run(&keys.encrypt, iv.data, blocks.data, blocks.length);
  } else {
    br_aes_ct_cbcdec_init(&keys.decrypt, key.data, key.length);
    br_aes_ct_cbcdec_run(&keys.decrypt, iv.data, blocks.data, blocks.length);
  }
  explicit_bzero(&keys, sizeof keys);
  return JS_UNDEFINED;
}

static JSValue start_gcm(Call *call) {
  bool encrypts = next_bool(call);
  Bytes key = next_aes_key(call);
  Bytes nonce = next_bytes(call);
  Bytes associated = next_bytes(call);
  if (!require(call, nonce.length > 0, "a nonce")) return JS_EXCEPTION;
  JSValue object;
  Gcm *gcm = new_instance(call, gcm_class, sizeof *gcm, &object);
  if (!gcm) return JS_EXCEPTION;

  gcm->encrypts = encrypts;
  br_aes_ct_ctr_init(&gcm->keys, key.data, key.length);
  br_gcm_init(&gcm->mode, &gcm->keys.vtable, br_ghash_ctmul);
  br_gcm_reset(&gcm->mode, nonce.data, nonce.length);
  br_gcm_aad_inject(&gcm->mode, associated.data, associated.length);
  br_gcm_flip(&gcm->mode);
  return object;
}

static Gcm *unfinished_gcm(Call *call) {
  Gcm *gcm = JS_GetOpaque(call->self, gcm_class);
  return require(call, gcm && !gcm->is_finished, "a message that is not finished") ? gcm : NULL;
}

static JSValue gcm_run(Call *call) {
  Gcm *gcm = unfinished_gcm(call);
  Bytes bytes = next_bytes(call);
  if (call->failed) return JS_EXCEPTION;
  br_gcm_run(&gcm->mode, gcm->encrypts, bytes.data, bytes.length);
  return JS_UNDEFINED;
}

static JSValue gcm_tag(Call *call) {
  Gcm *gcm = unfinished_gcm(call);
  if (!gcm) return JS_EXCEPTION;
  uint8_t tag[TAG_SIZE];
  br_gcm_get_tag(&gcm->mode, tag);
  explicit_bzero(gcm, sizeof *gcm);
  gcm->is_finished = true;
  return new_bytes(call, tag, sizeof tag);
}

static JSValue chacha20(Call *call) {
  Bytes key = next_sized(call, CHACHA_KEY_SIZE);
  Bytes nonce = next_sized(call, CHACHA_NONCE_SIZE);
  int64_t counter = next_integer(call, 0, UINT32_MAX);
  Bytes bytes = next_bytes(call);
  // Past that, the key stream would begin again.
  uint64_t bytes_left = ((uint64_t)UINT32_MAX + 1 - (uint64_t)counter) * CHACHA_BLOCK;
  if (!require(call, bytes.length <= bytes_left, "a counter that does not wrap")) return JS_EXCEPTION;
  br_chacha20_ct_run(key.data, nonce.data, (uint32_t)counter, bytes.data, bytes.length);
  return JS_UNDEFINED;
}

// BearSSL has Poly1305 only inside the AEAD. As its cipher, this makes the MAC's key and leaves the message alone.
static uint32_t first_block_only(const void *key, const void *nonce, uint32_t counter, void *data, size_t length) {
  return counter == 0 ? br_chacha20_ct_run(key, nonce, counter, data, length) : counter;
}

// The tag of RFC 8439 §2.8.
static JSValue chacha20_tag(Call *call) {
  Bytes key = next_sized(call, CHACHA_KEY_SIZE);
  Bytes nonce = next_sized(call, CHACHA_NONCE_SIZE);
  Bytes associated = next_bytes(call);
  Bytes ciphertext = next_bytes(call);
  if (call->failed) return JS_EXCEPTION;
  uint8_t tag[TAG_SIZE];
  br_poly1305_ctmul_run(key.data, nonce.data, ciphertext.data, ciphertext.length, associated.data, associated.length,
                        tag, first_block_only, false);
  return new_bytes(call, tag, sizeof tag);
}

static void finalize(JSRuntime *runtime, JSValue object) {
  free_state(runtime, JS_GetOpaque(object, gcm_class), sizeof(Gcm));
}

bool define_gcm_class(JSContext *js) {
  static const Function methods[] = {{"run", gcm_run}, {"tag", gcm_tag}, {0}};
  return define_class(js, &gcm_class, &(JSClassDef){.class_name = "Gcm", .finalizer = finalize}, methods);
}

const Function cipher_functions[] = {
    {"aes", aes}, {"startGcm", start_gcm}, {"chacha20", chacha20}, {"chacha20Tag", chacha20_tag}, {0},
};
