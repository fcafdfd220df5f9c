// sha256sum and its kin hash fifty times as fast as the interpreter, and BusyBox has them.

import { fromHex, toHex } from "../../src/base/bytes.ts";
import { ignoreError, LichenError } from "../../src/base/errors.ts";
import { encodeLatin1, quote } from "../../src/base/text.ts";
import type { BulkHasher } from "../../src/hal/native-crypto.ts";
import { Descriptor } from "./descriptors.ts";
import { os } from "./engine.ts";
import { createPipe, runTool } from "./programs.ts";

/** How each hash of "abc" starts (FIPS 180-4's examples). */
const KNOWN_ANSWERS: Readonly<Record<string, string>> = {
  sha256: "ba7816bf8f01cfea",
  sha384: "cb00753f45a35e8b",
  sha512: "ddaf35a193617aba",
};

function startTool(name: string): BulkHasher {
  const [input, output] = createPipe();
  const running = runTool(`${name}sum`, [], input);
  running.catch(ignoreError);
  os.close(input);
  const pipe = new Descriptor(output, `The pipe to ${name}sum`);
  return {
    update: (bytes) => pipe.write(bytes),
    async digest() {
      pipe.close();
      const { ok, output } = await running;
      const [, hex] = /^([\da-f]+) +-$/.exec(output) ?? [];
      if (ok && hex?.length === Number(name.slice(3)) / 4) return fromHex(hex);
      throw new LichenError("unavailable", `${name}sum failed: ${quote(output)}.`);
    },
    close: () => pipe.close(),
  };
}

async function givesKnownAnswer(name: string, answer: string): Promise<boolean> {
  const hasher = startTool(name);
  try {
    await hasher.update(encodeLatin1("abc"));
    return toHex(await hasher.digest()).startsWith(answer);
  } finally {
    hasher.close();
  }
}

/** A tool that is missing or wrong is found out before it gets data that cannot be read twice. */
export async function startBulkHash(name: string): Promise<BulkHasher | undefined> {
  const answer = KNOWN_ANSWERS[name];
  return answer && (await givesKnownAnswer(name, answer).catch(ignoreError)) ? startTool(name) : undefined;
}
