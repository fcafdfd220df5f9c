// The opening handshake, as a client makes it (RFC 6455 §4.1).

import { encodeBase64 } from "../base/base64.ts";
import { LichenError } from "../base/errors.ts";
import { StreamReader } from "../base/stream-reader.ts";
import { type Duplex, readingFrom } from "../base/streams.ts";
import { encodeLatin1, quote } from "../base/text.ts";
import { type CryptoPlatform, digest, type SecretPlatform } from "../crypto/hashes/hashes.ts";
import { sha1 } from "../crypto/legacy/hashes.ts";
import {
  type Field,
  itemsOf,
  readResponseHead,
  SWITCHING_PROTOCOLS,
  valuesOf,
  writeRequestHead,
} from "../http/head.ts";
import type { Url } from "../net/url.ts";
import { Channel } from "./channel.ts";
import { violation } from "./frames.ts";

export const VERSION = "13";

/** §1.3. It shows that the server understood the request, and rests on no strength of SHA-1. */
export function answerTo(platform: CryptoPlatform, key: string): string {
  return encodeBase64(digest(platform, sha1, encodeLatin1(`${key}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`)));
}

export async function requestUpgrade(
  platform: SecretPlatform,
  transport: Duplex,
  { authority, target }: Url,
  protocols: readonly string[],
  extra: readonly Field[] = [],
): Promise<{ channel: Channel; protocol: string | undefined }> {
  const key = encodeBase64(platform.random.bytes(16));
  const asked: Field[] = [
    ["Host", authority],
    ["Upgrade", "websocket"],
    ["Connection", "Upgrade"],
    ["Sec-WebSocket-Key", key],
    ["Sec-WebSocket-Version", VERSION],
    ...extra,
  ];
  if (protocols.length > 0) asked.push(["Sec-WebSocket-Protocol", protocols.join(", ")]);
  await transport.write(writeRequestHead({ method: "GET", target, version: "1.1", fields: asked }));

  const input = new StreamReader(transport, `The response from ${authority}`);
  const { status, reason, fields } = await readResponseHead(input);
  if (status !== SWITCHING_PROTOCOLS) {
    const message = `${authority} refused to open a WebSocket: ${status} ${quote(reason)}.`;
    throw new LichenError(status === 401 ? "authentication-failed" : "refused-by-peer", message, {
      details: { status },
    });
  }
  const said = (name: string): string => valuesOf(fields, `sec-websocket-${name}`).join();
  const isUpgrade =
    itemsOf(fields, "upgrade").join() === "websocket" && itemsOf(fields, "connection").includes("upgrade");
  if (!isUpgrade || said("accept") !== answerTo(platform, key)) throw violation("did not answer the handshake");
  const protocol = said("protocol") || undefined;
  if (said("extensions") || (protocol && !protocols.includes(protocol))) throw violation("chose what was not offered");
  return { channel: new Channel(readingFrom(input, transport), platform.random), protocol };
}
