// What both sides of a TLS 1.3 handshake send and check.
import { concatBytes, fromHex, NO_BYTES } from "../../base/bytes.ts";
import { encodeLatin1 } from "../../base/text.ts";
import { digest, type HashAlgorithm } from "../../crypto/hashes/hashes.ts";
import type { Certificate } from "../../x509/certificate.ts";
import { illegal } from "../alerts.ts";
import type { Group, Side, Version } from "../algorithms.ts";
import { frame } from "../channel.ts";
import type { Handshake } from "../handshake.ts";
import {
  checkAnswers,
  encodeExtensions,
  type Extensions,
  extensionsOf,
  readExtension,
  readExtensions,
} from "../hello.ts";
import { encodeStaple, readStaple } from "../negotiated.ts";
import { parseChain, type Presented } from "../peer.ts";
import { checkSignature, encodeSignature, readSignature, type Signer } from "../signatures.ts";
import { Transcript } from "../transcript.ts";
import { EXTENSION, MESSAGE, readFilled, vector } from "../wire.ts";
import type { Secrets } from "./secrets.ts";

/** The random that makes a ServerHello a HelloRetryRequest (RFC 8446 §4.1.3). */
export const RETRY_RANDOM = /* @__PURE__ */ fromHex("cf21ad74e59a6111be1d8c021e65b891c2a211167abb8c5e079e09e2c8a8339c");

export function groupsOf({ policy }: Handshake): Group[] {
  return policy.groups.filter(({ only }) => only !== "classic");
}

/** §4.4.1: after a retry, the first ClientHello stands in the transcript only by its hash. */
export function condenseFirstHello({ platform, channel }: Handshake, hash: HashAlgorithm): void {
  const [first, ...others] = channel.transcript.messages;
  channel.transcript = new Transcript([frame(MESSAGE.MessageHash, digest(platform, hash, first!)), ...others]);
}

/** §4.4.3. */
function contentToSign(signer: Side, secrets: Secrets): { message: Uint8Array } {
  return {
    message: concatBytes(
      encodeLatin1(`${" ".repeat(64)}TLS 1.3, ${signer} CertificateVerify\0`),
      secrets.transcriptHash(),
    ),
  };
}

/** Certificate, and unless there is nobody to be, CertificateVerify. */
export async function proveIdentity(
  handshake: Handshake,
  secrets: Secrets,
  own?: { chain: readonly Certificate[]; signer: Signer; staple?: Uint8Array },
): Promise<void> {
  const { channel } = handshake;
  const entries = vector(3, (list) =>
    own?.chain.forEach(({ der }, index) => {
      const staple = index === 0 && own.staple && encodeStaple(own.staple);
      list.prefixed(3, der).put(encodeExtensions(extensionsOf([EXTENSION.statusRequest, staple])));
    }),
  );
  channel.send(MESSAGE.Certificate, vector(1, NO_BYTES), entries);
  if (own)
    channel.send(
      MESSAGE.CertificateVerify,
      await encodeSignature(handshake, own.signer, contentToSign(channel.side, secrets)),
    );
}

/** The same from the peer. It has then shown that it holds the key, but is not yet trusted. Undefined if it sent none. */
export async function receiveIdentity(
  handshake: Handshake,
  version: Version,
  secrets: Secrets,
  asked: Extensions,
): Promise<Presented | undefined> {
  const { channel } = handshake;
  const entries = await channel.expect(MESSAGE.Certificate, (body) => {
    if (body.prefixed(1).length > 0) throw illegal("The peer's Certificate answers a request that was not made.");
    return body.nested(3).repeat((list) => ({ der: readFilled(list, 3), extensions: readExtensions(list) }));
  });
  if (entries.length === 0) return undefined;
  const chain = parseChain(entries.map(({ der }) => der));
  const staples = entries.flatMap(({ extensions }) => {
    checkAnswers(extensions, asked, [EXTENSION.statusRequest]);
    const staple = readExtension(extensions, EXTENSION.statusRequest, readStaple);
    return staple ? [staple] : [];
  });
  const signed = contentToSign(channel.side === "client" ? "server" : "client", secrets);
  const signature = await channel.expect(MESSAGE.CertificateVerify, (body) => readSignature(body, version));
  await checkSignature(handshake, version, chain[0]!.publicKey, signature, signed);
  return { chain, staples, keyUsage: "digitalSignature" };
}
