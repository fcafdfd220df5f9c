// Arithmetic on BigInt. None of it runs in constant time: callers that hold a secret blind it first.

/** From 0 to `modulus - 1`, whatever the sign of `value`. */
export function mod(value: bigint, modulus: bigint): bigint {
  const rest = value % modulus;
  return rest < 0n ? rest + modulus : rest;
}

/** For a public exponent: the work depends on its bits. */
export function power(base: bigint, exponent: bigint, modulus: bigint): bigint {
  let result = 1n;
  for (const bit of exponent.toString(2)) {
    result = (result * result) % modulus;
    if (bit === "1") result = (result * base) % modulus;
  }
  return result;
}

/** By Euclid's algorithm. It gives 0 where there is no inverse. */
export function invert(value: bigint, modulus: bigint): bigint {
  let [larger, smaller] = [modulus, mod(value, modulus)];
  let [previous, factor] = [0n, 1n];
  while (smaller > 1n) {
    const quotient = larger / smaller;
    const rest = larger - quotient * smaller;
    const next = previous - quotient * factor;
    larger = smaller;
    smaller = rest;
    previous = factor;
    factor = next;
  }
  return smaller === 1n ? mod(factor, modulus) : 0n;
}
