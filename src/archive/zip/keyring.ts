// Finding the password for each entry that is read.
import { LichenError } from "../../base/errors.ts";
import { refuseStrayOptions } from "../../base/options.ts";
import { decodeLatin1, isAscii, quote } from "../../base/text.ts";
import type { Allowance, Allowances } from "../../crypto/allowance.ts";
import { encodeName, type NameEncoding } from "../name-encodings.ts";
import { type Decryption, type Key, type ZipPassword, requireZipCrypto } from "./encryption.ts";
import type { ZipRecord } from "./entry.ts";

/** Asked for each entry that the last good password does not open, and again after each wrong answer. Undefined gives up. */
export type PasswordCallback = (request: {
  readonly name: string;
  readonly attempt: number;
}) => ZipPassword | undefined | Promise<ZipPassword | undefined>;

export interface ZipPasswordOptions {
  readonly password?: ZipPassword | PasswordCallback;
  /** `zipCrypto` from `lichen/legacy`, to read or write entries under that weak cipher. */
  readonly allow?: readonly Allowance[];
  /** Refuse to read an entry that is not encrypted. Anybody can add such an entry, without the password. */
  readonly requireEncryption?: boolean;
  /** Told of each entry that is read without its being encrypted, though there is a `password`. */
  readonly onUnencrypted?: (name: string) => void | Promise<void>;
}

export function checkZipOptions(owner: string, options: object): void {
  refuseStrayOptions(owner, options, { takes: "password encryption requireEncryption onUnencrypted allow" });
}

/** A callback that keeps giving a wrong password must not hang the program. */
const MAX_ATTEMPTS = 100;

/** Writers on Windows take a password's bytes from a code page, and the archive does not say which. */
function spellingsOf(password: ZipPassword, encoding?: NameEncoding): ZipPassword[] {
  if (typeof password !== "string" || isAscii(password)) return [password];
  const pages: NameEncoding[] = encoding ? [encoding] : ["cp437", "cp850", "cp1252"];
  const spelled = pages.flatMap((page) => encodeName(password, page) ?? []);
  return [password, ...new Map(spelled.map((bytes) => [decodeLatin1(bytes), bytes])).values()];
}

export class Keyring {
  private readonly source: ZipPasswordOptions["password"];
  private readonly allow: Allowances;
  private readonly options: ZipPasswordOptions & { readonly encoding?: NameEncoding };
  private lastGood?: ZipPassword;

  constructor(options: Keyring["options"]) {
    this.allow = options.allow;
    this.source = options.password;
    this.options = options;
  }

  /** A folder has no content to encrypt. */
  refuseUnencrypted({ name, kind, encryption }: ZipRecord): void {
    if (encryption || kind === "folder" || !this.options.requireEncryption) return;
    throw new LichenError("integrity-failed", `${quote(name)} is not encrypted, so anybody could have put it there.`);
  }

  /** Call it before an entry's content is handed out. */
  async admit(record: ZipRecord): Promise<void> {
    this.refuseUnencrypted(record);
    const isPlain = !record.encryption && record.kind !== "folder";
    if (isPlain && this.source !== undefined) await this.options.onUnencrypted?.(record.name);
  }

  /** Whether another password, or another spelling of it, may follow one that is wrong. */
  get canAskAgain(): boolean {
    return typeof this.source === "function" || (typeof this.source === "string" && !isAscii(this.source));
  }

  async unlock(
    { name, encryption }: ZipRecord,
    open: (key: Key) => Promise<Decryption | undefined>,
  ): Promise<Decryption> {
    const { source, allow, lastGood } = this;
    if (encryption === "other")
      throw new LichenError("unsupported", `${quote(name)} is encrypted in a way that is not supported.`);
    if (encryption === "zipcrypto") requireZipCrypto(allow);
    let opened = lastGood === undefined || lastGood === source ? undefined : await open({ password: lastGood, allow });
    for (let attempt = 1; !opened; attempt++) {
      const asked =
        typeof source === "function" && attempt <= MAX_ATTEMPTS ? await source({ name, attempt }) : undefined;
      const password = typeof source !== "function" && attempt === 1 ? source : asked;
      if (password === undefined && attempt === 1)
        throw new LichenError("password-required", `${quote(name)} needs a password.`);
      if (password === undefined) throw new LichenError("wrong-password", `The password for ${quote(name)} is wrong.`);
      for (const spelling of spellingsOf(password, this.options.encoding)) {
        opened = await open({ password: spelling, allow });
        if (!opened) continue;
        this.lastGood = spelling;
        break;
      }
    }
    return opened;
  }
}
