// ECDSA verification (SEC 1 §4.1.4). It handles public data only, so it runs in variable time. On QuickJS a call costs
// as much as a multiplication, so field arithmetic is inline, and a remainder may stay negative until it is compared.
import { bitLength, bytesToBigInt } from "../../base/bytes.ts";
import type { Curve } from "../math/curves.ts";
import { invert } from "../math/modular.ts";

/** Jacobian coordinates: the point (x/z², y/z³), or infinity if z is 0. */
interface Point {
  readonly x: bigint;
  readonly y: bigint;
  readonly z: bigint;
}

/** A point that is added many times, with z² and z³ at hand. */
interface Addend extends Point {
  readonly zz: bigint;
  readonly zzz: bigint;
}

/** Scalars are written in odd digits from -15 to 15, so about one bit in six needs an addition. */
const WINDOW_BITS = 5;

function double({ p, a }: Curve, { x, y, z }: Point): Point {
  const zz = (z * z) % p;
  const slope = (a === -3n ? 3n * (x - zz) * (x + zz) : 3n * x * x + a * ((zz * zz) % p)) % p;
  const twoY = y + y;
  const twoYY = (twoY * y) % p;
  const fourYY = twoYY + twoYY;
  const scaledX = (x * fourYY) % p;
  const nextX = (slope * slope - (scaledX + scaledX)) % p;
  return { x: nextX, y: (slope * (scaledX - nextX) - fourYY * twoYY) % p, z: (twoY * z) % p };
}

function add(curve: Curve, point: Point, other: Addend): Point {
  const { p } = curve;
  const { x, y, z } = point;
  if (z === 0n) return other;
  const zz = (z * z) % p;
  const scaledX = (x * other.zz) % p;
  const scaledY = (y * other.zzz) % p;
  const run = (other.x * zz - scaledX) % p;
  const rise = (other.y * zz * z - scaledY) % p;
  // For opposite points only the run is 0, and the formulas below give infinity.
  if (run === 0n && rise === 0n) return double(curve, point);
  const run2 = (run * run) % p;
  const run3 = (run2 * run) % p;
  const base = (scaledX * run2) % p;
  const nextX = (rise * rise - (run3 + base + base)) % p;
  return { x: nextX, y: (rise * (base - nextX) - scaledY * run3) % p, z: (z * other.z * run) % p };
}

function asAddend({ p }: Curve, { x, y, z }: Point): Addend {
  const zz = (z * z) % p;
  return { x, y, z, zz, zzz: (zz * z) % p };
}

/** By bit position, the multiple of (x, y) to add there so that doubling and adding gives `scalar` times it (wNAF). */
function addendsFor(curve: Curve, scalar: bigint, x: bigint, y: bigint): (Addend | undefined)[] {
  const odd = [asAddend(curve, { x, y, z: 1n })];
  const twice = asAddend(curve, double(curve, odd[0]!));
  for (let i = 1; i < 1 << (WINDOW_BITS - 2); i++) odd.push(asAddend(curve, add(curve, odd[i - 1]!, twice)));
  const negated = odd.map((point) => ({ ...point, y: -point.y }));

  const addends = new Array<Addend | undefined>(8 * curve.size + 1).fill(undefined);
  const span = 1 << WINDOW_BITS;
  const mask = BigInt(span - 1);
  for (let rest = scalar, position = 0; rest > 0n;) {
    const low = Number(rest & mask);
    let step = WINDOW_BITS;
    if (low & 1) {
      const isNegative = low > span / 2;
      addends[position] = isNegative ? negated[(span - low) >> 1] : odd[low >> 1];
      if (isNegative) rest += mask;
    } else if (low !== 0) step = 31 - Math.clz32(low & -low);
    rest >>= BigInt(step);
    position += step;
  }
  return addends;
}

/** The leftmost bits of a digest, as many as the group's order has (FIPS 186-4 §4.6 and §6.4). */
export function digestToScalar(digest: Uint8Array, order: bigint): bigint {
  return bytesToBigInt(digest) >> BigInt(Math.max(0, 8 * digest.length - bitLength(order)));
}

/** The key must lie on its curve, which `parsePublicKey` checks. */
export function verifyEcdsa(
  key: { readonly curve: Curve; readonly x: bigint; readonly y: bigint },
  digest: Uint8Array,
  r: bigint,
  s: bigint,
): boolean {
  const { curve } = key;
  const { p, n } = curve;
  if (r <= 0n || r >= n || s <= 0n || s >= n) return false;
  const inverse = invert(s, n);
  const ofGenerator = addendsFor(curve, (digestToScalar(digest, n) * inverse) % n, curve.gx, curve.gy);
  const ofKey = addendsFor(curve, (r * inverse) % n, key.x, key.y);

  let sum: Point = { x: 1n, y: 1n, z: 0n };
  for (let position = ofKey.length - 1; position >= 0; position--) {
    sum = double(curve, sum);
    if (ofGenerator[position]) sum = add(curve, sum, ofGenerator[position]!);
    if (ofKey[position]) sum = add(curve, sum, ofKey[position]!);
  }
  if (sum.z === 0n) return false;

  // Scaling r saves an inversion. It is x modulo n, and as p < 2n there are at most two such x.
  const zz = sum.z * sum.z;
  return (r * zz - sum.x) % p === 0n || (r + n < p && ((r + n) * zz - sum.x) % p === 0n);
}
