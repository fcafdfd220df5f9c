// A CA's tokens and devices, beside its ledger. Each fact is a JSON file with a version:
//
//   authorities/ID/tokens/HASH     what a token allows, and once it is spent, on which key
//   authorities/ID/devices/ID      the serials that one device has been given
//   authorities/ID/holders/SERIAL  which device that was
import { toHex } from "../../base/bytes.ts";
import { LichenError } from "../../base/errors.ts";
import { refuseStrayOptions } from "../../base/options.ts";
import { decodeUtf8, encodeUtf8, quote } from "../../base/text.ts";
import { DAY } from "../../base/time.ts";
import { digest, sha256 } from "../../crypto/hashes/hashes.ts";
import { createFolders } from "../../files/operations.ts";
import { joinPath, parentPath } from "../../files/paths.ts";
import { changeFile, readReplaced } from "../../files/replace.ts";
import type { Certificate } from "../../x509/certificate.ts";
import { Ledger, type LedgerPlatform } from "../../x509/issuing/ledger.ts";
import { checkPatterns } from "./names.ts";

export interface Token {
  readonly expires: number;
  /** Empty for any that the server allows. */
  readonly names: readonly string[];
  /** A digest of the key and the names. */
  readonly spentOn?: string;
}

interface Facts {
  readonly tokens: Token;
  readonly devices: { readonly serials: readonly string[] };
  readonly holders: { readonly device: string };
}

const VERSION = 1;
const TOKEN_BYTES = 16;

export class Register {
  readonly ledger: Ledger;
  private readonly platform: LedgerPlatform;

  constructor(platform: LedgerPlatform, authority: Certificate) {
    this.platform = platform;
    this.ledger = new Ledger(platform, authority);
  }

  /** A file's name for any text. A token is random, so its hash tells nothing of it. */
  idOf(text: string): string {
    return toHex(digest(this.platform, sha256, encodeUtf8(text)));
  }

  async read<K extends keyof Facts>(kind: K, id: string): Promise<Facts[K] | undefined> {
    const path = this.pathOf(kind, id);
    return decode<Facts[K]>(path, await readReplaced(this.platform.files, path));
  }

  /** Reading and writing are one step for all programs. If `change` throws, nothing changes. */
  async change<K extends keyof Facts>(
    kind: K,
    id: string,
    change: (old?: Facts[K]) => Facts[K] | Promise<Facts[K]>,
  ): Promise<void> {
    const { files } = this.platform;
    const path = this.pathOf(kind, id);
    if (!(await files.stat(parentPath(files, path)))) {
      await createFolders(files, parentPath(files, path));
      const { folder } = this.ledger;
      for (const parent of [folder, parentPath(files, folder), this.platform.stateFolder])
        await files.syncFolder?.(parent);
    }
    await changeFile(this.platform, path, async (old) =>
      encodeUtf8(JSON.stringify({ version: VERSION, ...(await change(decode<Facts[K]>(path, old))) })),
    );
  }

  private pathOf(kind: keyof Facts, id: string): string {
    return joinPath(this.platform.files, this.ledger.folder, kind, id);
  }
}

function decode<T>(path: string, bytes: Uint8Array | undefined): T | undefined {
  if (!bytes) return undefined;
  try {
    const fact = JSON.parse(decodeUtf8(bytes)) as T & { readonly version: unknown };
    if (fact.version === VERSION) return fact;
  } catch {
    // As for an unknown version.
  }
  throw new LichenError("io-failed", `The CA's record ${quote(path)} is damaged. Restore it from a backup.`);
}

export interface EnrolmentTokenOptions {
  /** Narrows the server's rule to these common names and hosts. Give it, or the holder may pose as any device. */
  readonly names?: readonly string[];
  /** How long it can be used. The default is 7. */
  readonly days?: number;
}

/** Makes a password for one enrolment with `serveEst`. Only its hash is stored. */
export async function createEnrolmentToken(
  platform: LedgerPlatform,
  authority: Certificate,
  options: EnrolmentTokenOptions = {},
): Promise<string> {
  refuseStrayOptions("createEnrolmentToken", options, { takes: "names days", misplaced: { "": "hosts subject" } });
  const { names = [], days = 7 } = options;
  checkPatterns(names);
  if (!(days > 0 && days < Infinity)) throw new LichenError("invalid-argument", "The days must be above 0.");
  const [register, token] = [new Register(platform, authority), toHex(platform.random.bytes(TOKEN_BYTES))];
  await register.change("tokens", register.idOf(token), () => ({ expires: platform.clock.now() + days * DAY, names }));
  return token;
}
