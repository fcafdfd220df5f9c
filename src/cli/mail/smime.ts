import { LichenError } from "../../base/errors.ts";
import { collect, type Content } from "../../base/streams.ts";
import { encodeUtf8 } from "../../base/text.ts";
import { sha256 } from "../../crypto/hashes/hashes.ts";
import { weakEncryption } from "../../crypto/legacy/weak-encryption.ts";
import { writeRange } from "../../files/operations.ts";
import { replaceFile } from "../../files/replace.ts";
import type { Platform } from "../../hal/platform.ts";
import { decryptMessage, encryptMessage } from "../../mail/smime/encryption.ts";
import { signMessage } from "../../mail/smime/sign.ts";
import { type MessageVerification, verifyMessage, type VerifyMessageOptions } from "../../mail/smime/verify.ts";
import {
  CREDENTIAL_FLAGS,
  type PasswordFlags,
  readAnyCertificates,
  readCredential,
} from "../../settings/credentials.ts";
import { type FlagValues, usageError } from "../../settings/flags.ts";
import { PASSWORD_FLAGS, print, printJson, streamInput } from "../../settings/io.ts";
import { readTrustOptions, TRUST_FLAGS } from "../../settings/trust.ts";
import type { Certificate } from "../../x509/certificate.ts";
import type { Credential } from "../../x509/credential.ts";
import { findLeaf } from "../../x509/leaf.ts";
import { parseCipher } from "../cms/envelopes.ts";
import { describeSigner } from "../cms/signatures.ts";
import { defineCommand, JSON_FLAG } from "../command.ts";
import { writeOutput } from "../output.ts";
import { readSigningOptions, SIGNING_FLAGS } from "../signing-flags.ts";
import { validationAsJson } from "../validation-report.ts";
import { blameFile, OUT_FLAG, OWNER_ONLY } from "./files.ts";

/** What is decrypted to standard output waits in memory for the checks at its end. */
const MAX_PIPED_BYTES = 2 * 1024 * 1024;

/** Undefined leaves it to the store. */
async function givenCredentials(
  platform: Platform,
  flags: FlagValues<typeof CREDENTIAL_FLAGS>,
): Promise<Credential[] | undefined> {
  return (flags.cert ?? flags.key) === undefined ? undefined : [await readCredential(platform, flags, flags)];
}

export async function readRecipients(
  platform: Platform,
  sources: readonly string[],
  flags: PasswordFlags,
): Promise<Certificate[]> {
  const recipients: Certificate[] = [];
  for (const source of sources) recipients.push(findLeaf(await readAnyCertificates(platform, source, flags)));
  return recipients;
}

export const sign = defineCommand({
  summary: "Sign a message with S/MIME. Without --cert, the store's key for the From address is used.",
  operands: "FILE",
  flags: {
    ...CREDENTIAL_FLAGS,
    opaque: { help: "Put the content inside the signature, where only S/MIME readers see it." },
    ...SIGNING_FLAGS,
    ...OUT_FLAG,
  },
  example: "lichen mail sign report.eml --cert till.pfx --out signed.eml",
  async run({ platform, flags, operands: [path] }) {
    const options = {
      ...readSigningOptions(flags),
      signers: await givenCredentials(platform, flags),
      opaque: flags.opaque,
    };
    const signed = signMessage(platform, streamInput(platform, path!), options);
    await writeOutput(platform, flags.out ?? "-", signed).catch(blameFile(path!));
  },
});

export const encrypt = defineCommand({
  summary: "Encrypt a message with S/MIME.",
  operands: "FILE [CERT...]",
  flags: {
    to: { value: "CERT", repeat: true, help: "A recipient: a file, or cert:/STORE/NAME. More may follow." },
    cipher: { value: "NAME", help: "aes-256-cbc (the default), aes-256-gcm, or for old readers 3des, des, rc2, ..." },
    oaep: { help: "For RSA recipients, use OAEP with SHA-256." },
    "oaep-label": { value: "TEXT", help: "The same, with this label." },
    ...PASSWORD_FLAGS,
    ...TRUST_FLAGS,
    ...OUT_FLAG,
  },
  details: "Certificates that you name are not validated. With none, each address needs a valid one in the stores.",
  example: "lichen mail encrypt signed.eml --to office.pem --out sealed.eml",
  async run({ platform, flags, operands: [path, ...more] }) {
    const label = flags["oaep-label"] === undefined ? undefined : encodeUtf8(flags["oaep-label"]);
    const trust = await readTrustOptions(platform, flags);
    const named = await readRecipients(platform, [...flags.to, ...more], flags);
    const sealed = encryptMessage(platform, streamInput(platform, path!), {
      ...{ trust, allow: trust.allow },
      recipients: named.length > 0 ? named : undefined,
      cipher: flags.cipher === undefined ? undefined : parseCipher(flags.cipher),
      padding: flags.oaep || label ? { scheme: "oaep", hash: sha256, label } : undefined,
    });
    await writeOutput(platform, flags.out ?? "-", sealed).catch(blameFile(path!));
  },
});

export const decrypt = defineCommand({
  summary: "Decrypt a message. Without --cert, the key comes from the store.",
  operands: "FILE",
  flags: { ...CREDENTIAL_FLAGS, "require-authenticated": { help: "Refuse any cipher but AES-GCM." }, ...OUT_FLAG },
  details: "Nothing is written unless every check passes. A message over 2 MiB needs --out.",
  example: "lichen mail decrypt sealed.eml --cert office.pfx --out signed.eml",
  async run({ platform, flags, operands: [path] }) {
    const out = flags.out ?? "-";
    const opened = decryptMessage(platform, streamInput(platform, path!), {
      credentials: await givenCredentials(platform, flags),
      // The sender chose the cipher. Refusing to read the message would not make it any more secret.
      allow: [weakEncryption],
      requireAuthenticated: flags["require-authenticated"],
    });
    const blame = blameFile(path!);
    const content =
      out === "-" ? await collect(opened, MAX_PIPED_BYTES, "Without --out, the message").catch(blame) : opened;
    await writeOutput(platform, out, content, OWNER_ONLY).catch(blame);
  },
});

/** `out` is as it was unless the result is valid. */
async function verifyToFile(
  platform: Platform,
  message: Content | (() => Content),
  out: string,
  options: VerifyMessageOptions,
): Promise<MessageVerification> {
  const notValid = new LichenError("integrity-failed", "The message is not valid.");
  let [result, position]: [MessageVerification | undefined, number] = [undefined, 0];
  const fill: Parameters<typeof replaceFile>[2] = async (file) => {
    const write = async (bytes: Uint8Array): Promise<void> => void (position = await writeRange(file, position, bytes));
    result = await verifyMessage(platform, message, { ...options, output: { write } });
    if (!result.valid) throw notValid;
  };
  await replaceFile(platform, out, fill, OWNER_ONLY).catch((error: unknown) => {
    if (error !== notValid) throw error;
  });
  return result!;
}

function describe({ valid, problems, signers }: MessageVerification): string {
  const own = problems.map(({ code, message }) => `Problem (${code}): ${message}`);
  return [valid ? "Valid." : "Not valid.", ...own, ...signers.flatMap(describeSigner)].join("\n");
}

function asJson({ signers, ...verdict }: MessageVerification): object {
  return {
    ...verdict,
    signers: signers.map((one) => ({
      ...one,
      attributes: undefined,
      validation: one.validation && validationAsJson(one.validation),
    })),
  };
}

export const verify = defineCommand({
  summary: "Verify a signed message, its signers' certificates, and that one of them is for the From address.",
  operands: "FILE",
  flags: {
    email: { value: "ADDRESS", help: "Each signer must be for this mailbox." },
    out: { value: "FILE", short: "o", help: "Write the message without its signature here, if it is valid." },
    "signature-only": { help: "Dangerous. Check neither the certificates nor From, so anyone can sign as anyone." },
    ...TRUST_FLAGS,
    ...JSON_FLAG,
  },
  details: "The signature covers the content, and not the subject, the date or the recipients.",
  example: "lichen mail verify order.eml --roots plant-ca.pem --email office@example.org --out checked.eml",
  async run({ platform, flags, operands: [path] }) {
    if (flags.out === "-") throw usageError("--out must be a file, since the verdict comes after the content.");
    const trust = await readTrustOptions(platform, flags);
    const options = { ...trust, email: flags.email, dangerouslySkipCertificates: flags["signature-only"] };
    const open = (): Content => streamInput(platform, path!);
    // A pipe can be read only once.
    const message = (await platform.files.stat(path!))?.kind === "file" && path !== "-" ? open : open();
    const checking =
      flags.out === undefined
        ? verifyMessage(platform, message, options)
        : verifyToFile(platform, message, flags.out, options);
    const result = await checking.catch(blameFile(path!));
    await (flags.json ? printJson(platform, asJson(result)) : print(platform, describe(result)));
    return result.valid ? 0 : 1;
  },
});
