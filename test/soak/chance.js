// Every choice of a run comes from here, so that its seed replays it.

/** Chris Doty-Humphrey's generator SFC32. */
export function createChance(seed) {
  let [a, b, c, count] = [0, seed, 0, 1];
  function word() {
    const result = (a + b + count++) | 0;
    a = b ^ (b >>> 9);
    b = (c + (c << 3)) | 0;
    c = (((c << 21) | (c >>> 11)) + result) | 0;
    return result >>> 0;
  }
  for (let round = 0; round < 16; round++) word();
  const fraction = () => word() / 2 ** 32;
  const below = (limit) => Math.floor(fraction() * limit);
  return {
    fraction,
    below,
    oneIn: (count) => below(count) === 0,
    pick: (items) => items[below(items.length)],
    between: (least, most) => Math.round(least + fraction() * (most - least)),
    /** Small values are as well tried as large ones. */
    scaled: (least, most) => Math.round(least * (most / least) ** fraction()),
    bytes: (length) => new Uint8Array(length).map(word),
  };
}
