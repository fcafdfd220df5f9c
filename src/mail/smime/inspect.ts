// Finds a message's outermost layer.
import { isLichenError } from "../../base/errors.ts";
import { chunksOf, collect, type Content, readAll } from "../../base/streams.ts";
import { decodeLatin1 } from "../../base/text.ts";
import { type CertificateId, identifies } from "../../cms/certificate-id.ts";
import type { DecryptOptions } from "../../cms/decrypt.ts";
import { inspect } from "../../cms/recipients.ts";
import { credentialsFromStore, type StorePlatform } from "../../x509/store/credentials.ts";
import { contentOf, createPartCounter, type Entity, partsOf, readEntity } from "../mime/entity.ts";
import { withMessage } from "../mime/input.ts";
import { lfToCrlf } from "../mime/recode.ts";
import { holdsCms, isClearSigned, isSignatureType } from "./layers.ts";
import { MAX_SIGNATURE_BYTES } from "./sign.ts";

export interface MessageProtection {
  /** A signature claims to cover all of the content. Only `verifyMessage` says whether it is good. */
  readonly signed: boolean;
  /** There is a signature, but also content outside it. */
  readonly partlySigned: boolean;
  /** Whether there is a signature inside shows only once it is decrypted. */
  readonly encrypted: boolean;
  /** A key is at hand for one of the recipients. */
  readonly canDecrypt: boolean;
  readonly recipients: readonly CertificateId[];
}

export type Layer =
  | { readonly kind: "none" | "partly-signed" | "opaque" }
  | { readonly kind: "clear-signed"; readonly signature: Uint8Array; readonly hasBareLineFeeds: boolean }
  | { readonly kind: "encrypted"; readonly recipients: readonly CertificateId[] };

/** Whether a program that finds boundaries more loosely, or takes another for the true one, would show this text. */
async function mayHideParts(unsigned: Content): Promise<boolean> {
  let text = "\n";
  for await (const chunk of chunksOf(unsigned)) {
    text = text.slice(-3) + decodeLatin1(chunk);
    if (/[\r\n]--\S/.test(text)) return true;
  }
  return false;
}

/** RFC 1847 §2.1: the content, the signature, and nothing else. */
async function readClearSigned(message: Entity): Promise<Layer> {
  const reading = { problems: [] };
  const parts = partsOf(message);
  if (!parts) return { kind: "none" };
  if (await mayHideParts(readAll(parts))) return { kind: "partly-signed" };
  if (!(await parts.nextPart())) return { kind: "none" };
  const toCrlf = lfToCrlf();
  let added = 0;
  for (let chunk; (chunk = await parts.read());) added += toCrlf(chunk).length - chunk.length;
  added += toCrlf(null).length;
  const second = await parts.nextPart();
  if (!second) return { kind: "none" };
  const entity = await readEntity(reading, second);
  if (!isSignatureType(entity.contentType)) return { kind: "partly-signed" };
  const signature = await collect(contentOf(reading, entity), MAX_SIGNATURE_BYTES, "The signature");
  if ((await parts.nextPart()) || (await mayHideParts(parts.epilogue()))) return { kind: "partly-signed" };
  return { kind: "clear-signed", signature, hasBareLineFeeds: added > 0 };
}

async function hasSignedPart(entity: Entity, countPart: (depth: number) => void, depth: number): Promise<boolean> {
  countPart(depth);
  if (isClearSigned(entity) || entity.parameters.get("smime-type")?.toLowerCase() === "signed-data") return true;
  const parts = partsOf(entity);
  for (let part; (part = await parts?.nextPart());) {
    if (await hasSignedPart(await readEntity({ problems: [] }, part, entity), countPart, depth + 1)) return true;
  }
  return false;
}

export async function readLayer(platform: StorePlatform, message: Entity): Promise<Layer> {
  if (isClearSigned(message)) return readClearSigned(message);
  if (!holdsCms(message))
    return { kind: (await hasSignedPart(message, createPartCounter(), 0)) ? "partly-signed" : "none" };
  if (message.parameters.get("smime-type")?.toLowerCase() === "certs-only") return { kind: "none" };
  try {
    const { type, recipients } = await inspect(platform, contentOf({ problems: [] }, message));
    return type.endsWith("enveloped")
      ? { kind: "encrypted", recipients }
      : { kind: type === "signed" ? "opaque" : "none" };
  } catch (error) {
    // Any file can have a name that ends in .p7m.
    if (isLichenError(error, "malformed") && message.contentType === "application/octet-stream")
      return { kind: "none" };
    throw error;
  }
}

export type InspectKeys = Pick<DecryptOptions, "credentials" | "findCredential">;

async function hasKeyFor(
  platform: StorePlatform,
  recipients: readonly CertificateId[],
  keys: InspectKeys,
): Promise<boolean> {
  const credentials = keys.credentials ?? (await credentialsFromStore(platform, { anyDate: true }));
  if (recipients.some((id) => credentials.some(({ chain }) => identifies(id, chain[0]!)))) return true;
  for (const id of recipients) if (await keys.findCredential?.(id)) return true;
  return false;
}

/** Says what the outermost layer is. Nothing is checked. */
export async function inspectMessage(
  platform: StorePlatform,
  message: Content,
  keys: InspectKeys = {},
): Promise<MessageProtection> {
  const layer = await withMessage(message, (entity) => readLayer(platform, entity));
  const recipients = layer.kind === "encrypted" ? layer.recipients : [];
  return {
    signed: layer.kind === "clear-signed" || layer.kind === "opaque",
    partlySigned: layer.kind === "partly-signed",
    encrypted: layer.kind === "encrypted",
    canDecrypt: recipients.length > 0 && (await hasKeyFor(platform, recipients, keys)),
    recipients,
  };
}
