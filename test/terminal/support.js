import { createDuplexPair } from "../../src/base/pipe.ts";
import { decodeUtf8Lossy, encodeUtf8 } from "../../src/base/text.ts";
import { sleep } from "../../src/net/timers.ts";
import { openSession } from "../../src/terminal/index.ts";
import { platform } from "../support/platform.js";

export const pause = (ms) => sleep(platform.clock, ms);

/** A session, and the device at its other end. `replies` are sent one for each write that the device gets. */
export function connect(greeting = "", replies = [], options = {}) {
  const [near, far] = createDuplexPair();
  const session = openSession(platform, near, { timeoutMs: 20_000, quietMs: 1, ...options });
  const device = { heard: [], say: (text) => far.write(encodeUtf8(text)), hangUp: () => far.end(), stream: far };
  const serve = async () => {
    await device.say(greeting);
    for (let chunk; (chunk = await far.read());) {
      const reply = replies[device.heard.push(decodeUtf8Lossy(chunk)) - 1] ?? "";
      await (typeof reply === "function" ? reply(device) : device.say(reply));
    }
  };
  serve().catch(() => {});
  return { session, device };
}

/** A reply that arrives one byte at a time. */
export const trickle = (text) => async (device) => {
  for (const byte of encodeUtf8(text)) await device.stream.write(Uint8Array.of(byte));
};

const csi = (text) => `\x1b[${text}`;

/** Text, controls and escape sequences, for a screen of about 10 by 5. */
export function drawings(fc, words) {
  const number = fc.constantFrom("", "0", "1", "2", "3", "7", "12");
  const piece = fc.oneof(
    { weight: 6, arbitrary: fc.constantFrom(...words) },
    { weight: 4, arbitrary: fc.constantFrom("\r", "\n", "\r\n", "\b", "\t") },
    {
      weight: 4,
      arbitrary: fc.tuple(number, fc.constantFrom(..."ABCDEFGd@PXLMST")).map((parts) => csi(parts.join(""))),
    },
    fc.tuple(number, number, fc.constantFrom("H", "r")).map(([a, b, name]) => csi(`${a};${b}${name}`)),
    fc.constantFrom("J", "1J", "2J", "K", "1K", "2K", "4h", "4l", "1;31m", "38;5;7m", "6n").map(csi),
    fc.constantFrom("\x1bM", "\x1bD", "\x1bE", "\x1bH", "\x1b]0;title\x07", "\x1bP1$r\x1b\\", "\x1b(0lqk\x1b(B"),
    fc.constantFrom(`\x1b7${csi("2;3H")}x\x1b8`, `${csi("?1049h")}${csi("H")}alternate${csi("?1049l")}`),
  );
  return fc.array(piece, { maxLength: 40, size: "max" });
}
