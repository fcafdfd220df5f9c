// RFC 8551 §3.3 and §3.4.
import { LichenError } from "../../base/errors.ts";
import { refuseStrayOptions } from "../../base/options.ts";
import type { Content } from "../../base/streams.ts";
import { quote } from "../../base/text.ts";
import { decrypt, type DecryptOptions } from "../../cms/decrypt.ts";
import { encrypt, type EncryptOptions } from "../../cms/encrypt.ts";
import { aes256Cbc } from "../../crypto/ciphers/aes.ts";
import type { Certificate } from "../../x509/certificate.ts";
import { checkTrust, TRUST_OPTIONS } from "../../x509/option-checks.ts";
import type { TrustOptions, ValidationPlatform } from "../../x509/options.ts";
import { findInStores } from "../../x509/store/find.ts";
import { validate } from "../../x509/validate.ts";
import { contentOf, type Entity } from "../mime/entity.ts";
import { mailboxesIn } from "../mime/envelope.ts";
import { openMessage } from "../mime/input.ts";
import { canonicalEntity } from "./canonical.ts";
import { holdsCms, unwrap, wrapCms } from "./layers.ts";

export interface EncryptMessageOptions extends Omit<EncryptOptions, "recipients" | "cipher"> {
  /** Used as they are. The default is a valid certificate for each address in To, Cc and Bcc. */
  readonly recipients?: readonly Certificate[];
  /** Asked for an address that has no valid certificate in the stores. */
  readonly findCertificate?: (address: string) => Promise<Certificate | undefined>;
  /** For the certificates that are found by address. */
  readonly trust?: TrustOptions;
  /** AES-256-CBC unless given, since many mail programs cannot open the AES-GCM that §2.7.1.2 prefers. */
  readonly cipher?: EncryptOptions["cipher"];
}

async function certificateFor(
  platform: ValidationPlatform,
  email: string,
  { findCertificate, trust, allow, signal }: EncryptMessageOptions,
): Promise<Certificate> {
  let fault: string | undefined;
  const isUsable = async (certificate: Certificate): Promise<boolean> => {
    const keyUsage = ["keyEncipherment", "keyAgreement"] as const;
    const { valid, problems } = await validate(platform, certificate, { allow, ...trust, email, keyUsage, signal });
    fault ??= problems[0]?.message;
    return valid;
  };
  for (const { certificate } of await findInStores(platform, { email })) {
    if (await isUsable(certificate)) return certificate;
  }
  const found = await findCertificate?.(email);
  if (found && (await isUsable(found))) return found;
  if (fault) throw new LichenError("untrusted-peer", `Cannot encrypt to ${quote(email)}. ${fault}`);
  throw new LichenError("not-found", `No certificate was found for ${quote(email)}.`);
}

async function recipientsOf(
  platform: ValidationPlatform,
  { fields }: Entity,
  options: EncryptMessageOptions,
): Promise<Certificate[]> {
  const addresses = ["to", "cc", "bcc"].flatMap((key) => mailboxesIn(fields, key)).map(({ address }) => address);
  const recipients: Certificate[] = [];
  for (const address of new Set(addresses)) recipients.push(await certificateFor(platform, address, options));
  return recipients;
}

/** Yields the encrypted message as it reads `message`. The subject and the addresses stay readable. */
export async function* encryptMessage(
  platform: ValidationPlatform,
  message: Content,
  options: EncryptMessageOptions = {},
): AsyncGenerator<Uint8Array, void> {
  const { trust, ...sealing } = options;
  refuseStrayOptions("encryptMessage", options, {
    takes: "recipients cipher allow trust",
    misplaced: { trust: TRUST_OPTIONS },
  });
  checkTrust(trust);
  const opened = await openMessage(message);
  try {
    const { cipher = aes256Cbc, recipients = await recipientsOf(platform, opened, options) } = options;
    const sealed = encrypt(platform, canonicalEntity(opened), { ...sealing, recipients, cipher });
    yield* wrapCms(opened.fields, "tagSize" in cipher ? "authEnveloped-data" : "enveloped-data", sealed);
  } finally {
    await opened.close();
  }
}

/**
 * Yields the message without its encryption. The checks come at the end, so use nothing until the loop has ended
 * without an error. An encrypted part within other content is never opened, since that content could leak it.
 */
export async function* decryptMessage(
  platform: ValidationPlatform,
  message: Content,
  options: DecryptOptions = {},
): AsyncGenerator<Uint8Array, void> {
  const opened = await openMessage(message);
  try {
    if (!holdsCms(opened)) {
      const advice = opened.contentType === "multipart/signed" ? " Verify it first." : "";
      const type = quote(opened.contentType);
      throw new LichenError("unsupported", `The message is not encrypted with S/MIME: its type is ${type}.${advice}`);
    }
    yield* unwrap(opened.fields, decrypt(platform, contentOf({ problems: [] }, opened), options));
  } finally {
    await opened.close();
  }
}
