// Ed25519 verification (RFC 8032 §5.1.7), without the cofactor, as OpenSSL does it. Public data only: variable time.
import { bytesToBigInt, copyBytes } from "../../base/bytes.ts";
import { type CryptoPlatform, digest, sha512 } from "../hashes/hashes.ts";
import { invert, mod, power } from "../math/modular.ts";

export const P = 0x7fffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffedn;
export const D = 0x52036cee2b6ffe738cc740797779e89800700a4d4141d8ab75eb4dca135978a3n;
export const ORDER = 0x1000000000000000000000000000000014def9dea2f79cd65812631a5cf5d3edn;
const ROOT_OF_MINUS_ONE = 0x2b8324804fc1df0b2b4d00993dfbd7a72f431806ad2fe478c4ee1b274a0ea0b0n;
export const BASE_X = 0x216936d3cd6e53fec0a4e231fdd6dc5c692cc7609525a7b2c9562d608f25d51an;
export const BASE_Y = 0x6666666666666666666666666666666666666666666666666666666666666658n;

/** Extended coordinates: the point (x/z, y/z), with xy = tz. */
interface Point {
  readonly x: bigint;
  readonly y: bigint;
  readonly z: bigint;
  readonly t: bigint;
}

const pointAt = (x: bigint, y: bigint): Point => ({ x, y, z: 1n, t: (x * y) % P });
const littleEndian = (bytes: Uint8Array): bigint => bytesToBigInt(copyBytes(bytes).reverse());

/** §5.1.4, with its names. The formulas hold for any two points. */
function add(one: Point, other: Point): Point {
  const a = (one.y - one.x) * (other.y - other.x);
  const b = (one.y + one.x) * (other.y + other.x);
  const c = ((one.t * other.t) % P) * D;
  const d = one.z * other.z;
  return combine(b - a, 2n * (d - c), 2n * (d + c), b + a);
}

function double({ x, y, z }: Point): Point {
  const a = x * x;
  const b = y * y;
  return combine(-2n * x * y, 2n * z * z + a - b, a - b, a + b);
}

function combine(e: bigint, f: bigint, g: bigint, h: bigint): Point {
  e %= P;
  f %= P;
  g %= P;
  h %= P;
  return { x: (e * f) % P, y: (g * h) % P, z: (f * g) % P, t: (e * h) % P };
}

/** §5.1.3. */
function decode(encoded: bigint): Point | undefined {
  const sign = encoded >> 255n;
  const y = encoded - (sign << 255n);
  if (y >= P) return undefined;
  const square = mod((y * y - 1n) * invert(D * y * y + 1n, P), P);
  let x = power(square, (P + 3n) / 8n, P);
  if ((x * x) % P !== square) x = (x * ROOT_OF_MINUS_ONE) % P;
  if ((x * x) % P !== square || (x === 0n && sign === 1n)) return undefined;
  return pointAt((x & 1n) === sign ? x : P - x, y);
}

export function verifyEd25519(
  platform: CryptoPlatform,
  publicKey: Uint8Array,
  message: Uint8Array,
  signature: Uint8Array,
): boolean {
  const key = decode(littleEndian(publicKey));
  const r = signature.subarray(0, 32);
  const s = littleEndian(signature.subarray(32));
  if (!key || signature.length !== 64 || s >= ORDER) return false;
  const k = littleEndian(digest(platform, sha512, r, publicKey, message)) % ORDER;

  // [s]B - [k]A, both in one pass.
  const base = pointAt(BASE_X, BASE_Y);
  const negatedKey = pointAt(-key.x, key.y);
  const addends = [undefined, base, negatedKey, add(base, negatedKey)];
  let sum = pointAt(0n, 1n);
  for (let bit = 252n; bit >= 0n; bit--) {
    const addend = addends[Number((s >> bit) & 1n) + 2 * Number((k >> bit) & 1n)];
    sum = addend ? add(double(sum), addend) : double(sum);
  }
  const scale = invert(sum.z, P);
  return (mod(sum.y * scale, P) | ((mod(sum.x * scale, P) & 1n) << 255n)) === littleEndian(r);
}
