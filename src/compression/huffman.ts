/** Code lengths of at most `limit` bits for the symbols that occur, of which there must be two or more. */
export function huffmanLengths(counts: Int32Array, limit: number): Uint8Array {
  const symbols = [...counts.keys()]
    .filter((symbol) => counts[symbol]! > 0)
    .sort((a, b) => counts[a]! - counts[b]! || a - b);
  const leaves = symbols.length;
  for (let scale = 1; ; scale *= 2) {
    // Leaves and joined nodes each come in order of weight, so the lightest is at the front of one of the two.
    const weights = symbols.map((symbol) => Math.ceil(counts[symbol]! / scale));
    const parents: number[] = [];
    let [leaf, joined] = [0, leaves];
    const takeLightest = (): number => {
      const node =
        leaf < leaves && (joined === weights.length || weights[leaf]! <= weights[joined]!) ? leaf++ : joined++;
      parents[node] = weights.length;
      return weights[node]!;
    };
    while (weights.length < 2 * leaves - 1) weights.push(takeLightest() + takeLightest());

    const depths = new Uint8Array(weights.length);
    for (let node = weights.length - 2; node >= 0; node--) depths[node] = depths[parents[node]!]! + 1;
    // Flatter weights give a shallower tree.
    if (depths.some((depth) => depth > limit)) continue;
    const lengths = new Uint8Array(counts.length);
    symbols.forEach((symbol, node) => (lengths[symbol] = depths[node]!));
    return lengths;
  }
}
