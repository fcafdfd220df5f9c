// The compression functions of SHA-2 (FIPS 180-4), laid out for an interpreter: no calls, and the state in locals.

/** §4.2.3: the fractions of the cube roots of the first 80 primes. SHA-256 takes the high halves of the first 64. */
const ROUND_CONSTANTS = `
  428a2f98d728ae22 7137449123ef65cd b5c0fbcfec4d3b2f e9b5dba58189dbbc 3956c25bf348b538
  59f111f1b605d019 923f82a4af194f9b ab1c5ed5da6d8118 d807aa98a3030242 12835b0145706fbe
  243185be4ee4b28c 550c7dc3d5ffb4e2 72be5d74f27b896f 80deb1fe3b1696b1 9bdc06a725c71235
  c19bf174cf692694 e49b69c19ef14ad2 efbe4786384f25e3 0fc19dc68b8cd5b5 240ca1cc77ac9c65
  2de92c6f592b0275 4a7484aa6ea6e483 5cb0a9dcbd41fbd4 76f988da831153b5 983e5152ee66dfab
  a831c66d2db43210 b00327c898fb213f bf597fc7beef0ee4 c6e00bf33da88fc2 d5a79147930aa725
  06ca6351e003826f 142929670a0e6e70 27b70a8546d22ffc 2e1b21385c26c926 4d2c6dfc5ac42aed
  53380d139d95b3df 650a73548baf63de 766a0abb3c77b2a8 81c2c92e47edaee6 92722c851482353b
  a2bfe8a14cf10364 a81a664bbc423001 c24b8b70d0f89791 c76c51a30654be30 d192e819d6ef5218
  d69906245565a910 f40e35855771202a 106aa07032bbd1b8 19a4c116b8d2d0c8 1e376c085141ab53
  2748774cdf8eeb99 34b0bcb5e19b48a8 391c0cb3c5c95a63 4ed8aa4ae3418acb 5b9cca4f7763e373
  682e6ff3d6b2b8a3 748f82ee5defb2fc 78a5636f43172f60 84c87814a1f0ab72 8cc702081a6439ec
  90befffa23631e28 a4506cebde82bde9 bef9a3f7b2c67915 c67178f2e372532b ca273eceea26619c
  d186b8c721c0c207 eada7dd6cde0eb1e f57d4f7fee6ed178 06f067aa72176fba 0a637dc5a2c898a6
  113f9804bef90dae 1b710b35131c471b 28db77f523047d84 32caab7b40c72493 3c9ebe0a15c9bebc
  431d67c49c100d4c 4cc5d4becb3e42b6 597f299cfc657e2a 5fcb6fab3ad6faec 6c44198c4a475817`;

/** §5.3.4 and §5.3.5. SHA-256 starts from the high halves of SHA-512's words (§5.3.3). */
const SHA384_START = `
  cbbb9d5dc1059ed8 629a292a367cd507 9159015a3070dd17 152fecd8f70e5939
  67332667ffc00b31 8eb44a8768581511 db0c2e0d64f98fa7 47b5481dbefa4fa4`;
const SHA512_START = `
  6a09e667f3bcc908 bb67ae8584caa73b 3c6ef372fe94f82b a54ff53a5f1d36f1
  510e527fade682d1 9b05688c2b3e6c1f 1f83d9abfb41bd6b 5be0cd19137e2179`;

function wordsOf(hex: string): Int32Array {
  return Int32Array.from(hex.match(/\w{8}/g)!, (word) => parseInt(word, 16));
}

const highHalves = (words: Int32Array): Int32Array => words.filter((_, i) => i % 2 === 0);

let constants: Record<"rounds256" | "rounds512" | 256 | 384 | 512, Int32Array> | undefined;

function getConstants(): NonNullable<typeof constants> {
  return (constants ??= {
    rounds256: highHalves(wordsOf(ROUND_CONSTANTS)),
    rounds512: wordsOf(ROUND_CONSTANTS),
    256: highHalves(wordsOf(SHA512_START)),
    384: wordsOf(SHA384_START),
    512: wordsOf(SHA512_START),
  });
}

export function initialState(bits: 256 | 384 | 512): Int32Array {
  return getConstants()[bits].slice();
}

/** §6.2.2. */
// prettier-ignore
export function compress256(state: Int32Array, input: DataView): void {
  const k = getConstants().rounds256;
  const w = new Int32Array(64);
  let a, b, c, d, e, f, g, h, i, x: number, y: number;
  for (let at = 0; at < input.byteLength; ) {
    for (i = 0; i < 16; i++, at += 4) w[i] = input.getInt32(at);
    for (; i < 64; i++) {
      x = w[i - 15]!;
      y = w[i - 2]!;
      w[i] = ((x >>> 7 | x << 25) ^ (x >>> 18 | x << 14) ^ x >>> 3)
           + ((y >>> 17 | y << 15) ^ (y >>> 19 | y << 13) ^ y >>> 10) + w[i - 7]! + w[i - 16]!;
    }
    a = state[0]!; b = state[1]!; c = state[2]!; d = state[3]!;
    e = state[4]!; f = state[5]!; g = state[6]!; h = state[7]!;
    for (i = 0; i < 64; i++) {
      x = h + ((e >>> 6 | e << 26) ^ (e >>> 11 | e << 21) ^ (e >>> 25 | e << 7)) + (g ^ e & (f ^ g)) + k[i]! + w[i]! | 0;
      y = ((a >>> 2 | a << 30) ^ (a >>> 13 | a << 19) ^ (a >>> 22 | a << 10)) + (a & b | c & (a | b));
      h = g; g = f; f = e; e = d + x | 0;
      d = c; c = b; b = a; a = x + y | 0;
    }
    state[0]! += a; state[1]! += b; state[2]! += c; state[3]! += d;
    state[4]! += e; state[5]! += f; state[6]! += g; state[7]! += h;
  }
}

const CARRY = 2 ** -32;

/** §6.4.2. A word is two halves, as `a` and `aL`. Low halves are added unsigned, and their sum's excess is the carry. */
// prettier-ignore
export function compress512(state: Int32Array, input: DataView): void {
  const k = getConstants().rounds512;
  const w = new Int32Array(160);
  let a, b, c, d, e, f, g, h, i, x: number, y: number;
  let aL, bL, cL, dL, eL, fL, gL, hL, xL: number, yL: number, low;
  for (let at = 0; at < input.byteLength; ) {
    for (i = 0; i < 32; i++, at += 4) w[i] = input.getInt32(at);
    for (; i < 160; i += 2) {
      x = w[i - 30]!; xL = w[i - 29]!;
      y = w[i - 4]!; yL = w[i - 3]!;
      w[i + 1] = low = (((xL >>> 1 | x << 31) ^ (xL >>> 8 | x << 24) ^ (xL >>> 7 | x << 25)) >>> 0)
                     + (((yL >>> 19 | y << 13) ^ (y >>> 29 | yL << 3) ^ (yL >>> 6 | y << 26)) >>> 0)
                     + (w[i - 13]! >>> 0) + (w[i - 31]! >>> 0);
      w[i] = ((x >>> 1 | xL << 31) ^ (x >>> 8 | xL << 24) ^ x >>> 7)
           + ((y >>> 19 | yL << 13) ^ (yL >>> 29 | y << 3) ^ y >>> 6) + w[i - 14]! + w[i - 32]! + (low * CARRY | 0);
    }
    a = state[0]!; aL = state[1]!; b = state[2]!; bL = state[3]!;
    c = state[4]!; cL = state[5]!; d = state[6]!; dL = state[7]!;
    e = state[8]!; eL = state[9]!; f = state[10]!; fL = state[11]!;
    g = state[12]!; gL = state[13]!; h = state[14]!; hL = state[15]!;
    for (i = 0; i < 160; i += 2) {
      xL = (hL >>> 0) + (((eL >>> 14 | e << 18) ^ (eL >>> 18 | e << 14) ^ (e >>> 9 | eL << 23)) >>> 0)
         + ((gL ^ eL & (fL ^ gL)) >>> 0) + (k[i + 1]! >>> 0) + (w[i + 1]! >>> 0);
      x = h + ((e >>> 14 | eL << 18) ^ (e >>> 18 | eL << 14) ^ (eL >>> 9 | e << 23))
        + (g ^ e & (f ^ g)) + k[i]! + w[i]!;
      yL = xL + (((aL >>> 28 | a << 4) ^ (a >>> 2 | aL << 30) ^ (a >>> 7 | aL << 25)) >>> 0)
         + ((aL & bL | cL & (aL | bL)) >>> 0);
      y = x + ((a >>> 28 | aL << 4) ^ (aL >>> 2 | a << 30) ^ (aL >>> 7 | a << 25)) + (a & b | c & (a | b));
      xL += dL >>> 0;
      h = g; hL = gL; g = f; gL = fL; f = e; fL = eL; e = d + x + (xL * CARRY | 0) | 0; eL = xL | 0;
      d = c; dL = cL; c = b; cL = bL; b = a; bL = aL; a = y + (yL * CARRY | 0) | 0; aL = yL | 0;
    }
    const sums = [a, aL, b, bL, c, cL, d, dL, e, eL, f, fL, g, gL, h, hL];
    for (i = 0; i < 16; i += 2) {
      state[i + 1] = low = (state[i + 1]! >>> 0) + (sums[i + 1]! >>> 0);
      state[i]! += sums[i]! + (low * CARRY | 0);
    }
  }
}
