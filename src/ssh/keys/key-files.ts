// Key files of any kind, told apart by their content.
import { readPem } from "../../asn1/pem.ts";
import { decodeBase64 } from "../../base/base64.ts";
import { isLichenError, LichenError } from "../../base/errors.ts";
import { decodeTextFile, encodeUtf8, quote } from "../../base/text.ts";
import { samePublicKey } from "../../crypto/signatures/encoding.ts";
import type { SecretPlatform } from "../../crypto/hashes/hashes.ts";
import { type ReadKeyOptions, readPrivateKey, readPublicKey } from "../../crypto/keys/key-files.ts";
import { createPrivateKey } from "../../crypto/keys/key-pair.ts";
import type { PrivateKey } from "../../crypto/keys/private-key.ts";
import type { PublicKey } from "../../crypto/keys/public-key.ts";
import { invalidKey } from "../../crypto/signatures/signing.ts";
import { isDropbearKey, parseDropbearKey } from "./dropbear-key.ts";
import { linesOf, MAX_ENTRIES, rfc4716Body } from "./lines.ts";
import { type ParsedKey, parseOpenSshKey, type Unlocking } from "./openssh-key.ts";
import { parseKeyBlob } from "./public-key.ts";
import { parsePuttyKey, PUTTY_HEADER } from "./putty-key.ts";
import { parseSshComKey, SSHCOM_MARKER } from "./sshcom-key.ts";

const MAX_PUBLIC_KIB = 512;
/** Of one key or certificate. The largest RSA key fits, even in UTF-32. */
const MAX_SINGLE_KIB = 64;
const KEY_LINE = /(?:^|\s)(?:ssh|ecdsa|sk)-[\w@.-]{1,60}[ \t]+(AAAA[A-Za-z0-9+/=]*)/;
const RFC_4716_MARKER = /----\s(?:BEGIN|END)\sSSH2\sPUBLIC\sKEY\s----/i;
/** Options of authorized_keys that forbid only what the server does not give anyway. */
const HARMLESS_OPTION = /^no-(agent-forwarding|port-forwarding|x11-forwarding|user-rc)$/i;

function textOf(input: Uint8Array | string, maxKib: number, what: string): string {
  if (input.length > 1024 * maxKib) throw new LichenError("limit-exceeded", `${what} may be at most ${maxKib} KiB.`);
  return typeof input === "string" ? input : decodeTextFile(input);
}

/** Undefined for a file that is in none of SSH's own formats. */
async function parseOwnFormat(
  platform: SecretPlatform,
  input: Uint8Array | string,
  text: string,
  unlocking: Unlocking,
): Promise<ParsedKey | undefined> {
  if (typeof input !== "string" && isDropbearKey(input)) return parseDropbearKey(input);
  const block = readPem(text).find(({ label }) => label === "OPENSSH PRIVATE KEY");
  if (block) return parseOpenSshKey(platform, block.decode(), unlocking);
  if (PUTTY_HEADER.test(text)) return parsePuttyKey(platform, text, unlocking);
  return SSHCOM_MARKER.test(text) ? parseSshComKey(platform, text, unlocking) : undefined;
}

/** Reads OpenSSH's, PuTTY's, Dropbear's and Tectia's formats, encrypted or not, and all that `readPrivateKey` does. */
export async function readSshPrivateKey(
  platform: SecretPlatform,
  input: Uint8Array | string,
  options: ReadKeyOptions = {},
): Promise<PrivateKey> {
  const text = textOf(input, MAX_SINGLE_KIB, "A private key file");
  const unlocking: Unlocking = {
    signal: options.signal,
    allow: options.allow,
    async password() {
      const given = typeof options.password === "function" ? await options.password() : options.password;
      if (typeof given === "string") return encodeUtf8(given);
      throw new LichenError("password-required", "The private key is encrypted. Give its password.");
    },
  };
  const parsed = await parseOwnFormat(platform, input, text, unlocking);
  if (!parsed) {
    if (text.includes("PRIVATE KEY") || !(KEY_LINE.test(text) || text.includes("SSH2 PUBLIC KEY"))) {
      return readPrivateKey(platform, input, options);
    }
    throw new LichenError("malformed", "This is a public key. Its private key is usually the file without .pub.");
  }
  const { secret, publicKey } = parsed;
  const key = await createPrivateKey(platform, secret);
  if (!samePublicKey(key.publicKey, publicKey)) throw invalidKey("its two halves do not match");
  return key;
}

/** The blob of a line such as "ssh-ed25519 AAAA... comment". */
export function blobOfLine(line: string): Uint8Array {
  const found = KEY_LINE.exec(textOf(line, MAX_SINGLE_KIB, "A key or certificate"));
  if (!found) throw new LichenError("malformed", 'Expected a line such as "ssh-ed25519 AAAA...".');
  return decodeBase64(found[1]!);
}

function parseLine(line: string): PublicKey {
  const options = line.slice(0, KEY_LINE.exec(line)?.index ?? 0).trim();
  const limit = options.split(",").find((option) => option !== "" && !HARMLESS_OPTION.test(option));
  if (limit === undefined) return parseKeyBlob(blobOfLine(line));
  throw new LichenError("unsupported", `The option ${quote(limit)} cannot be enforced, so its key is not used.`);
}

const parseRfc4716 = (lines: readonly string[]): PublicKey => parseKeyBlob(decodeBase64(rfc4716Body(lines)));

/**
 * Reads all public keys of a file: OpenSSH's lines as in authorized_keys, RFC 4716 blocks, or one key in PEM. A line
 * that cannot be used throws, unless `onUnusable` takes it.
 */
export function readSshPublicKeys(
  input: Uint8Array | string,
  { onUnusable }: { readonly onUnusable?: (error: LichenError) => void } = {},
): PublicKey[] {
  const text = textOf(input, MAX_PUBLIC_KIB, "A file of public keys");
  if (typeof input !== "string" && isDropbearKey(input)) {
    throw new LichenError("malformed", 'This is a private key of Dropbear. "dropbearkey -y" prints its public key.');
  }
  if (/PRIVATE KEY ?----/.test(text) || text.includes("PuTTY-User-Key-File-")) {
    throw new LichenError("malformed", "This is a private key. Its public key is usually the file with .pub.");
  }
  if (/^-----BEGIN (RSA )?PUBLIC KEY/m.test(text)) return [readPublicKey(textOf(text, MAX_SINGLE_KIB, "A PEM key"))];
  const keys: PublicKey[] = [];
  let block: string[] | undefined;
  let count = 0;
  for (const [line, number] of linesOf(text)) {
    if (++count > MAX_ENTRIES) {
      throw new LichenError("limit-exceeded", `There are more than ${MAX_ENTRIES} lines of public keys.`);
    }
    if (RFC_4716_MARKER.test(line)) {
      if (block) keys.push(parseRfc4716(block));
      block = /BEGIN/i.test(line) ? [] : undefined;
    } else if (block) block.push(line);
    else {
      try {
        keys.push(parseLine(line));
      } catch (cause) {
        if (!isLichenError(cause)) throw cause;
        const error = new LichenError(cause.code, `Line ${number}: ${cause.message}`, { cause });
        if (!onUnusable) throw error;
        onUnusable(error);
      }
    }
  }
  return block ? [...keys, parseRfc4716(block)] : keys;
}
