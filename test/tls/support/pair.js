import { createDuplexPair } from "../../../src/base/pipe.ts";
import { collect, readAll } from "../../../src/base/streams.ts";
import { decodeLatin1, encodeLatin1 } from "../../../src/base/text.ts";
import { generateKey } from "../../../src/crypto/index.ts";
import { p256 } from "../../../src/crypto/math/curves.ts";
import { createPrivateKey } from "../../../src/crypto/keys/key-pair.ts";
import { bytesToBigInt } from "../../../src/base/bytes.ts";
import { connectTls, createTlsServer } from "../../../src/tls/index.ts";
import { createSandbox, platform } from "../../support/platform.js";
import { issue, issueCa, NOW } from "../../x509/support/pki.js";
import { rsaKey } from "./rsa-key.js";

export const HOST = "pay.test";
let root;

export const testRoot = () => (root ??= issueCa("TLS Root"));

/** A credential under the test root. `type` is "ec", "rsa" or "ed25519". */
export async function credential(subject, { type = "ec", issuer = testRoot(), ...options } = {}) {
  const other = type === "rsa" ? await rsaKey() : type === "ec" ? undefined : await generateKey(platform, { type });
  const keyOption = other && { key: { spki: other.publicKey.spki, id: other.publicKey.bytes.subarray(-20) } };
  const certificate = issue(subject, issuer, { names: [`dns:${subject}`], ...keyOption, ...options });
  const key =
    other ??
    (await createPrivateKey(platform, { type: "ec", curve: p256, d: bytesToBigInt(certificate.secretKey.secret) }));
  return { chain: [certificate], key };
}

/** The header and body of each record in `writes`. */
export function recordsIn(writes) {
  return writes.flatMap((bytes) => {
    const records = [];
    for (let at = 0; at < bytes.length; at += 5 + records[records.length - 1].body.length) {
      records.push({ type: bytes[at], body: bytes.subarray(at + 5, at + 5 + bytes[at + 3] * 256 + bytes[at + 4]) });
    }
    return records;
  });
}

/**
 * A server, and `connect`, which runs one handshake with it in memory. Each side of the outcome is a connection or an
 * error. `wire.client` and `wire.server` may alter what that side writes, and `written` holds it all.
 */
export async function createPair(serverOptions = {}, device = createSandbox({ now: NOW })) {
  const quick = { groups: ["X25519", "P-256"], trust: { roots: [testRoot()] } };
  const server = createTlsServer(device, {
    ...quick,
    credentials: serverOptions.credentials ?? [await credential(HOST)],
    ...serverOptions,
  });
  async function connect(clientOptions = {}, wire = {}) {
    const written = { client: [], server: [] };
    const ends = createDuplexPair(1 << 20).map((end, i) => {
      const side = i === 0 ? "client" : "server";
      const write = (bytes) => (
        written[side].push(bytes),
        end.write(wire[side]?.(bytes, written[side].length) ?? bytes)
      );
      return { ...end, write };
    });
    const outcomes = [connectTls(device, ends[0], { ...quick, host: HOST, ...clientOptions }), server.accept(ends[1])];
    const [client, accepted] = await Promise.all(outcomes.map((outcome) => outcome.catch((error) => error)));
    return { client, server: accepted, written, ends };
  }
  return { device, connect };
}

export const connectPair = async (serverOptions, clientOptions, wire) =>
  (await createPair(serverOptions)).connect(clientOptions, wire);

/** Sends `text` each way and closes cleanly. Returns what each side received. */
export async function exchange({ client, server }, text = "hello") {
  for (const side of [client, server]) if (side instanceof Error) throw side;
  const talk = async (side) => {
    const reading = collect(readAll(side), Infinity);
    await side.write(encodeLatin1(text));
    await side.end();
    return decodeLatin1(await reading);
  };
  return Promise.all([talk(client), talk(server)]);
}

/** The alert that a side sent, or heard, whether in the handshake or on its first read. */
export async function alertOf(side) {
  const error =
    side instanceof Error
      ? side
      : await side.read().then(
          (data) => ({ code: `read ${data}`, details: {} }),
          (error) => error,
        );
  return (
    error.details?.alert ??
    (error.details?.peerAlert ? `heard ${error.details.peerAlert}` : (error.code ?? error.stack))
  );
}
