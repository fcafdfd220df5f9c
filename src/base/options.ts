// A security option that is misspelt, or in the wrong place, must not quietly mean less checking.

import { LichenError } from "./errors.ts";
import { quote } from "./text.ts";

/** The options of one function that bear on security. Any other key is let pass, unless it looks like one of these. */
export interface OptionNames {
  /** Those that it takes, with spaces between. */
  readonly takes: string;
  /** Those that it does not take, by the path of the option that they belong in. "" stands for nowhere. */
  readonly misplaced?: Readonly<Record<string, string>>;
}

/** What other libraries call our options. */
const FOREIGN_NAMES: Readonly<Record<string, RegExp>> = {
  host: /^(host|peer|expected)(host)?name$/,
  roots: /^(cas?|ca(file|certs?)|root(cas|certs|certificates)|(trust(ed)?)?anchors|trusted(roots|cas))$/,
  pins: /^(fingerprints?|pinned.*|host(key|keys|verifier))$/,
  credentials: /^(pfx|(client)?cert|clientcertificate)$/,
  clientCertificates: /^(requestcert|requireclientcert.*)$/,
  versions: /^((min|max|tls)versions?|secureprotocol)$/,
  profile: /^(psk(identity|callback)?|presharedkey)$/,
  suites: /^cipher(s|suites)$/,
  acceptPeer: /^checkserveridentity$/,
  security: /^(secure|ssl|(require|start|use)tls)$/,
  password: /^(passphrase|pass|pwd)$/,
};

const plain = (name: string): string => name.toLowerCase().replace(/[_-]/g, "");

/** Whether so many letters added, dropped, swapped or, in a long word, changed make one word the other. */
function isWithin(a: string, b: string, slips: number, mayChange: boolean): boolean {
  if (a === b || slips === 0 || Math.abs(a.length - b.length) > slips) return a === b;
  if (a[0] === b[0]) return isWithin(a.slice(1), b.slice(1), slips, mayChange);
  const without = (ours: number, theirs: number): boolean =>
    isWithin(a.slice(ours), b.slice(theirs), slips - 1, mayChange);
  const isSwap = a[0] === b[1] && a[1] === b[0];
  return without(1, 0) || without(0, 1) || (mayChange && without(1, 1)) || (isSwap && without(2, 2));
}

/** `key` is plain already. No name has a "_" or "-". */
function resembles(key: string, name: string): boolean {
  const [slips, lower] = [name.length < 4 ? 0 : name.length < 10 ? 1 : 2, name.toLowerCase()];
  return (name.length > 12 && key.startsWith(lower.slice(0, 12))) || isWithin(key, lower, slips, name.length > 5);
}

/** Comparing spellings takes longer than checking a chain, so each key is compared once. */
const harmless = /* @__PURE__ */ new Set<string>();

/** Throws, naming the key, if `options` has one that looks like a security option and would have no effect. */
export function refuseStrayOptions(owner: string, options: object, { takes, misplaced = {} }: OptionNames): void {
  const own = ` ${takes} `;
  for (const key of Object.keys(options)) {
    if (own.includes(` ${key} `) || options[key as keyof object] === undefined) continue;
    const question = [key, owner, takes].join();
    if (harmless.has(question)) continue;
    const places = Object.entries({ " ": takes, ...misplaced });
    const names = places.flatMap(([place, list]) => list.split(" ").map((name) => ({ place, name })));
    const given = plain(key);
    const meant =
      names.find(({ name }) => name === key) ??
      names.find(({ name }) => resembles(given, name) || FOREIGN_NAMES[name]?.test(given));
    if (!meant) {
      harmless.add(question);
      continue;
    }
    const wayOut = meant.place && ` Did you mean ${`${meant.place}.${meant.name}`.replace(" .", "")}?`;
    throw new LichenError("invalid-argument", `${quote(key)} is not an option of ${owner}.${wayOut}`, {
      details: { option: key },
    });
  }
}
