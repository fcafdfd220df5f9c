// The keys that `lichen cert` makes, and the files that it writes.
import { concatBytes } from "../../base/bytes.ts";
import { LichenError } from "../../base/errors.ts";
import { encodeLatin1, printable } from "../../base/text.ts";
import type { Allowances } from "../../crypto/allowance.ts";
import { generateKey, type KeyKind } from "../../crypto/keys/generate.ts";
import { encodePrivateKey } from "../../crypto/keys/key-files.ts";
import type { PrivateKey } from "../../crypto/keys/private-key.ts";
import { legacyPkcs12 } from "../../crypto/legacy/pkcs12-profile.ts";
import { CURVES } from "../../crypto/math/curves.ts";
import type { Platform } from "../../hal/platform.ts";
import { parseStoreReference, type PasswordFlags, readKeyFile } from "../../settings/credentials.ts";
import { type Flags, type FlagValues, parseChoice, parseInteger, splitList, usageError } from "../../settings/flags.ts";
import { PASSWORD_FLAGS, printMessage, readPasswordFile } from "../../settings/io.ts";
import type { Certificate } from "../../x509/certificate.ts";
import { encodeCertificates } from "../../x509/issuing/certificate.ts";
import { addToStore } from "../../x509/store/change.ts";
import { writeOutput } from "../output.ts";
import { encodePfx } from "../pfx.ts";

export const CA_FLAGS = {
  ca: { value: "FILE", help: "The CA: a PFX, PEM or DER file, or cert:/my/NAME." },
  "ca-key": { value: "FILE", help: "The CA's private key, if that is in a file of its own." },
  ...PASSWORD_FLAGS,
} as const satisfies Flags;

export const IDENTITY_FLAGS = {
  subject: { value: "NAME", help: 'Such as "CN=Till 7, O=Plant". The default is the first host or mail address.' },
  host: { value: "NAME|IP", repeat: true, help: "A host that it is for." },
  email: { value: "ADDRESS", repeat: true, help: "A mailbox that it is for." },
  uri: { value: "URI", repeat: true, help: "A URI that it is for." },
  key: { value: "FILE", help: "Use this private key, and make none." },
  "key-type": {
    value: "TYPE",
    help: "Of a new key: p256 (the default), p384, p521, ed25519, rsa2048, brainpoolP256r1, ...",
  },
} as const satisfies Flags;

export const KEY_OUTPUT_FLAGS = {
  "key-out": { value: "FILE", help: "Write the private key to a file of its own." },
  "out-password": { value: "TEXT", help: "Encrypt the key that is written. Or set LICHEN_OUT_PASSWORD." },
  "out-password-file": { value: "FILE", help: "Read that password from this file's first line." },
  iterations: { value: "N", help: "Of the password's derivation (100000; for a PFX made on a slow device, 2048)." },
  force: { help: "Replace files that exist." },
} as const satisfies Flags;

export const OUTPUT_FLAGS = {
  out: { value: "FILE", required: true, help: "Where to write: a file, - for standard output, or cert:/my/NAME." },
  format: { value: "FORMAT", help: "pem, der or pfx. The default goes by the file's extension, or is pem." },
  legacy: { help: "Write a PFX with 3DES and SHA-1, which old Windows imports." },
  ...KEY_OUTPUT_FLAGS,
} as const satisfies Flags;

type KeyOutputFlags = FlagValues<typeof KEY_OUTPUT_FLAGS>;
type OutputFlags = FlagValues<typeof OUTPUT_FLAGS>;

const OWNER_ONLY = { mode: 0o600 };

export function readNames(flags: FlagValues<typeof IDENTITY_FLAGS>): {
  subject: string;
  hosts: string[];
  emails: string[];
  uris: string[];
} {
  const [hosts, emails] = [splitList(flags.host), splitList(flags.email)];
  const first = [...hosts, ...emails].find((name) => name.length <= 64 && !name.includes("="));
  return { subject: flags.subject ?? first ?? "", hosts, emails, uris: flags.uri };
}

export async function readOrMakeKey(
  platform: Platform,
  flags: FlagValues<typeof IDENTITY_FLAGS> & PasswordFlags,
  allow: Allowances,
): Promise<PrivateKey> {
  if (flags.key !== undefined && flags["key-type"] !== undefined)
    throw usageError("Give --key or --key-type, not both.");
  if (flags.key !== undefined) return readKeyFile(platform, flags.key, flags);
  return generateKey(platform, { ...parseKeyType(flags["key-type"] ?? "ec"), allow });
}

export function parseKeyType(text: string): KeyKind {
  const plain = (name: string): string => name.toLowerCase().replace(/[-: ]/g, "");
  const type = plain(text);
  const curve = CURVES.find(({ name }) => plain(name) === type)?.name;
  if (curve || type === "ec") return { type: "ec", curve };
  if (type === "ed25519" || type === "ed448") return { type };
  if (/^rsa(\d{4})?$/.test(type)) return { type: "rsa", bits: Number(type.slice(3) || 2048) };
  throw usageError(
    `Choose --key-type from rsa2048, rsa3072, rsa4096, ed25519, ed448, ${CURVES.map(({ name }) => name).join(", ")}.`,
  );
}

/** Before any work, since a key that is replaced cannot be made again. */
export async function refuseExisting(
  { files }: Platform,
  flags: KeyOutputFlags & { readonly out: string },
): Promise<void> {
  if (flags.out === flags["key-out"]) throw usageError("--out and --key-out must differ.");
  for (const path of flags.force ? [] : [flags.out, flags["key-out"]]) {
    if (path === undefined || path === "-" || parseStoreReference(path) || !(await files.stat(path))) continue;
    throw new LichenError("already-exists", `"${path}" exists already. To replace it, add --force.`);
  }
}

export async function givenOutPassword(platform: Platform, flags: KeyOutputFlags): Promise<string | undefined> {
  const path = flags["out-password-file"];
  if (path === undefined) return flags["out-password"] ?? platform.process.env("LICHEN_OUT_PASSWORD");
  return readPasswordFile(platform, path);
}

const iterationsOf = (flags: KeyOutputFlags): number | undefined =>
  parseInteger("iterations", flags.iterations, 1, 2_000_000);

export async function writeKey(
  platform: Platform,
  path: string,
  key: PrivateKey,
  flags: KeyOutputFlags,
  password?: string,
): Promise<void> {
  const encoding = /\.der$/i.test(path) ? "der" : "pem";
  const bytes = await encodePrivateKey(platform, key, { password, encoding, iterations: iterationsOf(flags) });
  await writeOutput(platform, path, bytes, OWNER_ONLY);
}

export function formatOf({ format, out }: OutputFlags): "pem" | "der" | "pfx" {
  return (
    parseChoice("format", format, ["pem", "der", "pfx"] as const) ??
    (/\.(pfx|p12)$/i.test(out) ? "pfx" : /\.(der|cer)$/i.test(out) ? "der" : "pem")
  );
}

export interface Identity {
  readonly chain: readonly Certificate[];
  readonly key?: PrivateKey;
  readonly name?: string;
}

/** The key goes to `--key-out` if that is given, and otherwise with the certificates. */
export async function writeIdentity(
  platform: Platform,
  { chain, key, name }: Identity,
  flags: OutputFlags,
  password?: string,
): Promise<void> {
  const { out, "key-out": keyOut } = flags;
  const [reference, format, iterations] = [parseStoreReference(out), formatOf(flags), iterationsOf(flags)];
  if (flags.legacy && format !== "pfx") throw usageError("--legacy is for a PFX file.");
  if (!key && (keyOut !== undefined || format === "pfx")) throw usageError("There is no private key to write.");
  if (key && keyOut === undefined && format === "der")
    throw usageError("A DER file holds one thing. Add --key-out FILE.");
  if (format === "pfx") password ??= await platform.process.readSecret(`New password for ${printable(out)}: `);
  if (format === "pfx" && password === undefined) throw usageError("A PFX file needs a password. Give --out-password.");

  if (key && keyOut !== undefined) await writeKey(platform, keyOut, key, flags, password);
  if (reference)
    return addToStore(platform, reference.store, key ? { chain, key } : chain[0]!, {
      name: reference.name || undefined,
    });
  if (format === "pfx") {
    const profile = flags.legacy ? legacyPkcs12 : undefined;
    const bytes = await encodePfx(platform, { chain, key: key! }, { password: password!, name, profile, iterations });
    return writeOutput(platform, out, bytes, OWNER_ONLY);
  }
  if (format === "der" && chain.length > 1)
    await printMessage(platform, "A DER file holds one certificate, so the rest are left out.");
  const certificates = format === "der" ? chain[0]!.der : encodeLatin1(encodeCertificates(chain));
  if (!key || keyOut !== undefined) return writeOutput(platform, out, certificates);
  await writeOutput(
    platform,
    out,
    concatBytes(certificates, await encodePrivateKey(platform, key, { password, iterations })),
    OWNER_ONLY,
  );
  if (chain.length > 0) await printMessage(platform, `${out} holds the private key too. Keep it secret.`);
}
