// Verifying Ed448 (RFC 8032 §5.2). All of it is public, so it may take variable time.
import { shake256 } from "@noble/hashes/sha3.js";
import { bytesToBigInt, concatBytes } from "../../base/bytes.ts";
import { encodeLatin1 } from "../../base/text.ts";
import { mod, power } from "../math/modular.ts";

type Point = readonly [x: bigint, y: bigint, z: bigint];

export const SIZE = 57;
export const P =
  0xfffffffffffffffffffffffffffffffffffffffffffffffffffffffeffffffffffffffffffffffffffffffffffffffffffffffffffffffffn;
export const D = -39081n;
export const ORDER =
  0x3fffffffffffffffffffffffffffffffffffffffffffffffffffffff7cca23e9c44edb49aed63690216cc2728dc58f552378c292ab5844f3n;
export const BASE_X =
  0x4f1970c66bed0ded221d15a622bf36da9e146570470f1767ea6de324a3d3a46412ae1af72ab66511433b80e18b00938e2626a82bc70cc05en;
export const BASE_Y =
  0x693f46716eb6bc248876203756c9c7624bea73736ca3984087789c1e05a0c2d73ad3ff1ce67c39c4fdbd132c4ed7c8ad9808795bf230fa14n;

/** dom4, with no context and no prehash. */
export const withDomain = (data: Uint8Array): Uint8Array => concatBytes(encodeLatin1("SigEd448\0\0"), data);

const littleEndian = (bytes: Uint8Array): bigint => bytesToBigInt(new Uint8Array(bytes).reverse());

/** §5.2.4. The formula is complete, so it doubles too. Coordinates may be negative. */
function add([x1, y1, z1]: Point, [x2, y2, z2]: Point): Point {
  const [a, c, d] = [(z1 * z2) % P, (x1 * x2) % P, (y1 * y2) % P];
  const [b, e] = [(a * a) % P, (D * c * d) % P];
  const [f, g] = [b - e, b + e];
  return [(a * f * ((x1 * y2 + y1 * x2) % P)) % P, (a * g * (d - c)) % P, (f * g) % P];
}

/** Whether the cofactor, 4, takes it to the neutral point. */
function hasSmallOrder(point: Point): boolean {
  const doubled = add(point, point);
  return add(doubled, doubled)[0] === 0n;
}

/** §5.2.3, with the result negated. */
function decodeNegated(bytes: Uint8Array): Point | undefined {
  const encoded = littleEndian(bytes);
  const [sign, y] = [encoded >> 455n, encoded & ((1n << 455n) - 1n)];
  const [u, v] = [mod(y * y - 1n, P), mod(D * y * y - 1n, P)];
  const x = (u * power((u * v) % P, (P - 3n) / 4n, P)) % P;
  if (y >= P || (v * x * x) % P !== u || (x === 0n && sign === 1n)) return undefined;
  return [(x & 1n) === sign ? -x : x, y, 1n];
}

/** §5.2.7. A key of small order is refused, since anybody can sign for it. */
export function verifyEd448(key: Uint8Array, message: Uint8Array, signature: Uint8Array): boolean {
  if (signature.length !== 2 * SIZE) return false;
  const [encodedR, s] = [signature.subarray(0, SIZE), littleEndian(signature.subarray(SIZE))];
  const [minusA, minusR] = [decodeNegated(key), decodeNegated(encodedR)];
  if (!minusA || !minusR || s >= ORDER || hasSmallOrder(minusA)) return false;
  const k = littleEndian(shake256(withDomain(concatBytes(encodedR, key, message)), { dkLen: 2 * SIZE })) % ORDER;
  const base: Point = [BASE_X, BASE_Y, 1n];
  const addends = [undefined, base, minusA, add(base, minusA)];
  let sum: Point = [0n, 1n, 1n];
  for (let bit = 445n; bit >= 0n; bit--) {
    const addend = addends[Number(((s >> bit) & 1n) + 2n * ((k >> bit) & 1n))];
    sum = add(sum, sum);
    if (addend) sum = add(sum, addend);
  }
  return hasSmallOrder(add(sum, minusR));
}
