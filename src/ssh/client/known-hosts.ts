// Whether a host key is the right one: by OpenSSH's known_hosts format (sshd(8)), or by pins.
import { decodeBase64, encodeBase64 } from "../../base/base64.ts";
import { concatBytes, equalBytes, fromHex, NO_BYTES } from "../../base/bytes.ts";
import { isLichenError, LichenError } from "../../base/errors.ts";
import { parseFingerprint } from "../../base/fingerprint.ts";
import { shareOfMemory } from "../../base/memory.ts";
import { decodeTextFile, encodeUtf8, quote } from "../../base/text.ts";
import { hmac } from "../../crypto/hashes/hmac.ts";
import { sha1 } from "../../crypto/legacy/hashes.ts";
import type { PublicKey } from "../../crypto/keys/public-key.ts";
import { createFolders } from "../../files/operations.ts";
import { joinPath, parentPath } from "../../files/paths.ts";
import { changeFile, readReplaced } from "../../files/replace.ts";
import { matchesMask } from "../../files/transfer/masks.ts";
import { linesOf, MAX_ENTRIES } from "../keys/lines.ts";
import { encodeKeyBlob, encodeSshPublicKey, fingerprintOfBlob, keyTypeOf, sshFingerprint } from "../keys/public-key.ts";
import type { SshClientOptions, SshClientPlatform } from "./options.ts";

export interface HostTrust {
  /** The types of the keys on record, which the client asks for first. */
  readonly keyTypes: readonly string[];
  /** Throws `untrusted-peer`. The server has proved that it holds the key. */
  check(key: PublicKey): Promise<void>;
}

interface Entry {
  readonly line: number;
  readonly marker: string | undefined;
  readonly keyType: string;
  readonly base64: string;
}

function matchesHost(platform: SshClientPlatform, patterns: string, name: string): boolean {
  const [, salt, hash] = /^\|1\|([A-Za-z0-9+/]{27}=)\|([A-Za-z0-9+/]{27}=)$/.exec(patterns) ?? [];
  if (salt) return equalBytes(hmac(platform, sha1, decodeBase64(salt), encodeUtf8(name)), decodeBase64(hash!));
  const matching = patterns.split(",").filter((pattern) => matchesMask(pattern.replace(/^!/, ""), name, false));
  return matching.length > 0 && !matching.some((pattern) => pattern.startsWith("!"));
}

function entriesFor(platform: SshClientPlatform, text: string, name: string): Entry[] {
  const entries: Entry[] = [];
  for (const [content, line] of linesOf(text)) {
    const words = content.split(/\s+/, 4);
    const marker = content.startsWith("@") ? words.shift()!.toLowerCase() : undefined;
    const [patterns = "#", keyType = "", base64 = ""] = words;
    // A damaged line still says that the host is known, so that damage never turns into first use.
    if (patterns.startsWith("#") || !matchesHost(platform, patterns, name)) continue;
    if (entries.push({ line, marker, keyType, base64 }) > MAX_ENTRIES) {
      throw new LichenError("limit-exceeded", `There are more than ${MAX_ENTRIES} lines for ${name}.`);
    }
  }
  return entries;
}

function refusal(problem: string, key: PublicKey, message: string): LichenError {
  return new LichenError("untrusted-peer", message, { details: { problem, fingerprint: sshFingerprint(key) } });
}

/** A badly written pin is the caller's mistake, and must not look like an impostor. */
function readPin(text: string): string {
  const key = /(?:ssh|ecdsa)-\S+\s+(AAAA[a-z\d+/=]+)/i.exec(text)?.[1];
  if (key) return fingerprintOfBlob(decodeBase64(key));
  const hex = parseFingerprint(text);
  if (hex?.length === 64) return `SHA256:${encodeBase64(fromHex(hex)).replace("=", "")}`;
  const fault =
    hex?.length === 32 || hex?.length === 40 ? "is MD5 or SHA-1, which is too weak" : "is not a fingerprint";
  const advice = 'Give the SHA256 one that "ssh-keygen -l" shows, or the public key itself.';
  throw new LichenError("invalid-argument", `${quote(text)} ${fault}. ${advice}`);
}

export async function loadHostTrust(platform: SshClientPlatform, options: SshClientOptions): Promise<HostTrust> {
  const { host, port = 22, pins, trustOnFirstUse } = options;
  // The name is written into a file, where a space or a mask would stand for other hosts.
  if (!/^[\w.:%-]+$/.test(host)) throw new LichenError("invalid-argument", `${quote(host)} is not a host name.`);
  const name = port === 22 ? host.toLowerCase() : `[${host.toLowerCase()}]:${port}`;
  const shown = (key: PublicKey): string => `${keyTypeOf(key)} ${sshFingerprint(key)}`;

  if (pins) {
    const fingerprints = pins.map((pin) => (typeof pin === "string" ? readPin(pin) : sshFingerprint(pin)));
    return {
      keyTypes: pins.flatMap((pin) => (typeof pin === "string" ? [] : [keyTypeOf(pin)])),
      async check(key) {
        if (fingerprints.includes(sshFingerprint(key))) return;
        throw refusal("changed", key, `The host key of ${name} is not the expected one. It is ${shown(key)}.`);
      },
    };
  }

  const { files } = platform;
  const path = options.knownHosts ?? joinPath(files, platform.stateFolder, "known_hosts");
  const maxBytes = shareOfMemory(platform, 16, 2 ** 19, 2 ** 22);
  const entriesIn = (text: string): Entry[] => {
    try {
      return entriesFor(platform, text, name);
    } catch (cause) {
      throw isLichenError(cause) ? new LichenError(cause.code, `${quote(path)}: ${cause.message}`, { cause }) : cause;
    }
  };
  /** Whether the key is on record. Throws if the record speaks against it. */
  const isKnown = (entries: Entry[], key: PublicKey): boolean => {
    const base64 = encodeBase64(encodeKeyBlob(key));
    const same = entries.filter((entry) => entry.base64 === base64);
    if (same.some(({ marker }) => marker === "@revoked")) {
      throw refusal("revoked", key, `The host key of ${name} is marked as revoked in ${quote(path)}.`);
    }
    if (same.some(({ marker }) => !marker)) return true;
    const other = entries.find(({ marker }) => !marker);
    if (!other) return false;
    const advice = `If it was really replaced, remove line ${other.line} of "${path}".`;
    throw refusal(
      "changed",
      key,
      `The host key of ${name} has changed to ${shown(key)}. It may be an impostor. ${advice}`,
    );
  };
  const entries = entriesIn(decodeTextFile((await readReplaced(files, path, { maxBytes })) ?? NO_BYTES));
  return {
    keyTypes: entries.filter(({ marker }) => !marker).map(({ keyType }) => keyType),
    async check(key) {
      if (isKnown(entries, key)) return;
      const question = { host, port, key, fingerprint: sshFingerprint(key) };
      if ((typeof trustOnFirstUse === "function" ? await trustOnFirstUse(question) : trustOnFirstUse) !== true) {
        throw refusal("unknown", key, `${name} is not a known host. Its key is ${shown(key)}.`);
      }
      const withKey = (bytes = NO_BYTES): Uint8Array | undefined => {
        const text = decodeTextFile(bytes);
        if (isKnown(entriesIn(text), key)) return undefined;
        const line = `${/[^\n]$/.test(text) ? "\n" : ""}${name} ${encodeSshPublicKey(key)}\n`;
        // A power cut leaves zeros. The file would then pass for UTF-32, and each use would be a first one.
        if (text.includes("\0")) throw new LichenError("malformed", `${quote(path)} is damaged: it has zero bytes.`);
        const isWide = bytes.includes(0) || bytes[0]! >= 0xfe;
        const content = concatBytes(isWide ? encodeUtf8(text) : bytes, encodeUtf8(line));
        // A file past the limit would lock out the hosts that it has already.
        if (content.length > maxBytes) {
          throw new LichenError("limit-exceeded", `${quote(path)} is full. Remove the hosts that are no longer used.`);
        }
        return content;
      };
      await createFolders(files, parentPath(files, path), { mode: 0o700 });
      await changeFile(platform, path, withKey, { maxBytes });
    },
  };
}
