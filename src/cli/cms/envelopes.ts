import { armorStream } from "../../asn1/pem-stream.ts";
import { encodeUtf8 } from "../../base/text.ts";
import { decrypt as decryptMessage } from "../../cms/decrypt.ts";
import { encrypt as encryptContent } from "../../cms/encrypt.ts";
import { aes128Gcm, aes192Gcm, aes256Gcm } from "../../crypto/ciphers/aead.ts";
import { aes128Cbc, aes192Cbc, aes256Cbc } from "../../crypto/ciphers/aes.ts";
import { sha256 } from "../../crypto/hashes/hashes.ts";
import { desCbc, tripleDesCbc } from "../../crypto/legacy/des.ts";
import { rc2Cbc } from "../../crypto/legacy/rc2.ts";
import { weakEncryption } from "../../crypto/legacy/weak-encryption.ts";
import { CREDENTIAL_FLAGS, readAnyCertificates, readCredential } from "../../settings/credentials.ts";
import { usageError } from "../../settings/flags.ts";
import { PASSWORD_FLAGS, printMessage, requirePassword, streamInput } from "../../settings/io.ts";
import { parseAllowances, TRUST_FLAGS } from "../../settings/trust.ts";
import { type Certificate, nameOf } from "../../x509/certificate.ts";
import { findLeaf } from "../../x509/leaf.ts";
import { allowsKeyUsage } from "../../x509/profile.ts";
import { isValidAt } from "../../x509/store/credentials.ts";
import { defineCommand } from "../command.ts";
import { writeOutput } from "../output.ts";
import { blameMessage, MESSAGE_OUTPUT_FLAGS } from "./signatures.ts";

const CIPHERS = [
  aes256Gcm,
  aes192Gcm,
  aes128Gcm,
  aes256Cbc,
  aes192Cbc,
  aes128Cbc,
  tripleDesCbc,
  desCbc,
  ...[128, 64, 40].map(rc2Cbc),
];

/** It takes OpenSSL's short names too, in which CBC goes unsaid. */
export function parseCipher(text: string): (typeof CIPHERS)[number] {
  const plain = (name: string): string =>
    name
      .toLowerCase()
      .replace(/-|cbc$/g, "")
      .replace(/^(3des|des3)$/, "desede3")
      .replace(/^rc2$/, "rc2128");
  const cipher = CIPHERS.find(({ name }) => plain(name) === plain(text));
  if (cipher) return cipher;
  throw usageError(`Choose --cipher from ${CIPHERS.map(({ name }) => name).join(", ")}.`);
}

export const encrypt = defineCommand({
  summary: "Encrypt a file of any size to certificates, or to a password.",
  operands: "FILE [CERT...]",
  flags: {
    to: {
      value: "CERT",
      repeat: true,
      help: "A recipient: a file, or cert:/STORE/NAME. More may follow.",
    },
    "to-password": { help: "Whoever knows the password can decrypt it, with or without --to." },
    cipher: { value: "NAME", help: "aes-256-gcm (the default), or for old readers aes-256-cbc, 3des, des, rc2, ..." },
    oaep: { help: "For RSA recipients, use OAEP with SHA-256." },
    "oaep-label": { value: "TEXT", help: "The same, with this label." },
    allow: TRUST_FLAGS.allow,
    ...PASSWORD_FLAGS,
    ...MESSAGE_OUTPUT_FLAGS,
  },
  details: "Recipients are not validated. Check one that you were sent with lichen verify.",
  example: "lichen cms encrypt report.csv --to office.pem --out report.p7m",
  async run({ platform, flags, operands: [path, ...more] }) {
    if (flags.to.length === 0 && !flags["to-password"]) throw usageError("--to CERT is required, or --to-password.");
    const cipher = parseCipher(flags.cipher ?? aes256Gcm.name);
    const label = flags["oaep-label"] === undefined ? undefined : encodeUtf8(flags["oaep-label"]);
    const padding = flags.oaep || label ? ({ scheme: "oaep", hash: sha256, label } as const) : undefined;
    const recipients: Certificate[] = [];
    for (const source of [...flags.to, ...more]) {
      const recipient = findLeaf(await readAnyCertificates(platform, source, flags));
      const warn = (fault: string): Promise<void> => printMessage(platform, `Warning: ${nameOf(recipient)} ${fault}.`);
      if (!isValidAt(recipient, platform.clock.now())) await warn("is outside its dates");
      if (!allowsKeyUsage(recipient.profile, "keyEncipherment", "keyAgreement"))
        await warn("is not meant for encryption");
      recipients.push(recipient);
    }
    const password = flags["to-password"] ? await requirePassword(platform, flags, "the message") : undefined;
    const options = { recipients, password, cipher, padding, allow: parseAllowances(flags.allow) };
    const message = encryptContent(platform, streamInput(platform, path!), options);
    await writeOutput(platform, flags.out, flags.pem ? armorStream("CMS", message) : message);
  },
});

export const decrypt = defineCommand({
  summary: "Decrypt a message. Without --cert, the key comes from the store, or the password.",
  operands: "FILE",
  flags: {
    ...CREDENTIAL_FLAGS,
    "require-authenticated": { help: "Refuse any cipher but AES-GCM." },
    out: { value: "FILE", required: true, help: "Where to write the content, once every check has passed." },
  },
  example: "lichen cms decrypt report.p7m --cert office.pfx --out report.csv",
  async run({ platform, flags, operands }) {
    if (flags.out === "-") throw usageError("--out must be a file, since the checks come after the content.");
    const credentials =
      (flags.cert ?? flags.key) === undefined ? undefined : [await readCredential(platform, flags, flags)];
    const password = (): Promise<string> => requirePassword(platform, flags, "the message");
    // The sender chose the cipher. Refusing to read the message would not make it any more secret.
    const options = {
      credentials,
      password,
      allow: [weakEncryption],
      requireAuthenticated: flags["require-authenticated"],
    };
    const content = decryptMessage(platform, streamInput(platform, operands[0]!), options);
    await writeOutput(platform, flags.out, content, { mode: 0o600 }).catch(blameMessage(operands[0]!));
  },
});
