// Multiplication by a secret scalar on an elliptic curve, from BearSSL, in constant time.
#include <string.h>

#include "bearssl.h"
#include "layer.h"

enum { MAX_POINT_SIZE = 133 };

typedef struct {
  const char *name;
  const br_ec_impl *code;
  int id;
  size_t scalar_size, point_size;
} Curve;

static const Curve CURVES[] = {
    {"X25519", &br_ec_c25519_m31, BR_EC_curve25519, 32, 32},
    {"P-256", &br_ec_prime_i31, BR_EC_secp256r1, 32, 65},
    {"P-384", &br_ec_prime_i31, BR_EC_secp384r1, 48, 97},
    {"P-521", &br_ec_prime_i31, BR_EC_secp521r1, 66, MAX_POINT_SIZE},
};

static const Curve *next_curve(Call *call) {
  Text name;
  next_text(call, &name);
  for (size_t i = 0; i < COUNT(CURVES); i++)
    if (!strcmp(name.chars, CURVES[i].name)) return &CURVES[i];
  require(call, false, "the name of a curve that it has");
  return NULL;
}

// Without a point it takes the generator. Undefined for a point that is not on the curve.
static JSValue multiply(Call *call) {
  const Curve *curve = next_curve(call);
  if (!curve) return JS_EXCEPTION;
  Bytes scalar = next_sized(call, curve->scalar_size);
  size_t size = curve->point_size;
  const uint8_t *given = has_next(call) ? next_sized(call, size).data : curve->code->generator(curve->id, &size);
  if (call->failed) return JS_EXCEPTION;

  uint8_t point[MAX_POINT_SIZE];
  memcpy(point, given, size);
  bool is_valid = curve->code->mul(point, size, scalar.data, scalar.length, curve->id);
  JSValue product = is_valid ? new_bytes(call, point, size) : JS_UNDEFINED;
  explicit_bzero(point, sizeof point);
  return product;
}

const Function curve_functions[] = {{"multiply", multiply}, {0}};
