// The soak's host on Node.
import { createPublicKey, verify } from "node:crypto";
import { setImmediate } from "node:timers/promises";
import { getHeapCodeStatistics, setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { nativeCrypto } from "../../targets/node/crypto.ts";
import { soak } from "./soak.js";

setFlagsFromString("--expose-gc");
const collectGarbage = runInNewContext("gc");

const MAX_REMEMBERED = 2000;
const remembered = new Map();

/** Devices meet the same few keys and signatures again and again, so OpenSSL's answer for the very same bytes is kept. */
function remember(parts, work) {
  const key = parts.map((part) => Buffer.from(part.buffer, part.byteOffset, part.length).toString("base64")).join();
  if (remembered.size >= MAX_REMEMBERED) remembered.clear();
  if (!remembered.has(key)) remembered.set(key, work());
  return remembered.get(key);
}

const publicKeyOf = (spki) =>
  remember([spki], () => createPublicKey({ key: Buffer.from(spki), format: "der", type: "spki" }));

/** Without the code that V8 compiles as it warms up. */
function heapBytes() {
  remembered.clear();
  collectGarbage();
  const code = getHeapCodeStatistics();
  return process.memoryUsage().heapUsed - code.code_and_metadata_size - code.bytecode_and_metadata_size;
}

const host = {
  rest: setImmediate,
  heapBytes,
  nativeCrypto: {
    ...nativeCrypto,
    verify: (spki, hash, message, signature) =>
      remember([spki, message, signature], () => verify(hash, message, publicKeyOf(spki), signature)),
    importPrivateKey: (pkcs8) => remember([pkcs8], () => nativeCrypto.importPrivateKey(pkcs8)),
  },
};

export const run = (options) => soak(options, host);
