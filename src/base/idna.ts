import { isAscii } from "./text.ts";

// The parameters of RFC 3492 §5.
const BASE = 36;
const T_MIN = 1;
const T_MAX = 26;
const DIGITS = "abcdefghijklmnopqrstuvwxyz0123456789";

/** RFC 3492 §6.1. */
function adaptBias(delta: number, count: number, isFirst: boolean): number {
  let rest = Math.floor(delta / (isFirst ? 700 : 2));
  rest += Math.floor(rest / count);
  let bias = 0;
  for (; rest > ((BASE - T_MIN) * T_MAX) / 2; bias += BASE) rest = Math.floor(rest / (BASE - T_MIN));
  return bias + Math.floor((BASE * rest) / (rest + 38));
}

/** RFC 3492 §6.3. */
function encodePunycode(label: string): string {
  const points = Array.from(label, (character) => character.codePointAt(0)!);
  const basic = label.replace(/[\u0080-\uffff]/g, "");
  let text = basic === "" ? "" : `${basic}-`;
  let [current, delta, bias, handled] = [0x80, 0, 72, basic.length];
  for (const next of [...new Set(points.filter((point) => point >= 0x80))].sort((a, b) => a - b)) {
    delta += (next - current) * (handled + 1);
    for (const point of points) {
      if (point < next) delta++;
      if (point !== next) continue;
      let rest = delta;
      for (let k = BASE; ; k += BASE) {
        const threshold = Math.min(Math.max(k - bias, T_MIN), T_MAX);
        if (rest < threshold) break;
        text += DIGITS[threshold + ((rest - threshold) % (BASE - threshold))]!;
        rest = Math.floor((rest - threshold) / (BASE - threshold));
      }
      text += DIGITS[rest]!;
      bias = adaptBias(delta, handled + 1, handled === basic.length);
      [delta, handled] = [0, handled + 1];
    }
    [delta, current] = [delta + 1, next + 1];
  }
  return text;
}

/** A host name as certificates and DNS hold it: lower case, in A-labels (RFC 5890 §2.3.2.1), with no final dot. */
export function toAsciiHost(host: string): string {
  const name = host.toLowerCase().replace(/\.$/, "");
  // Nothing longer can be a name (RFC 1035 §2.3.4), and encoding takes quadratic time.
  if (isAscii(name) || name.length > 255) return name;
  const labels = name.normalize("NFC").split(".");
  return labels.map((label) => (isAscii(label) ? label : `xn--${encodePunycode(label)}`)).join(".");
}

/** RFC 5280 §7.5: the local part is compared exactly, and the domain in any letter case. */
export function normalizeMailbox(address: string): string {
  const domainStart = address.lastIndexOf("@") + 1;
  return address.slice(0, domainStart) + toAsciiHost(address.slice(domainStart));
}
