// What a CA has issued and revoked. As in the stores, each fact is a file of its own:
//
//   authorities/ID/issued/SERIAL    the certificate, in DER
//   authorities/ID/revoked/SERIAL   "lichen revocation 1", the time and the reason, a line each
//   authorities/ID/crl-number       "lichen CRL number 1", and the last one used
import { equalBytes, toHex } from "../../base/bytes.ts";
import { LichenError } from "../../base/errors.ts";
import { decodeLatin1, encodeLatin1 } from "../../base/text.ts";
import { formatTime } from "../../base/time.ts";
import { digest, sha256 } from "../../crypto/hashes/hashes.ts";
import { parseSignatureAlgorithm, verifySignature } from "../../crypto/signatures/signature.ts";
import { withFileLock } from "../../files/lock.ts";
import { createFolders, removeIfPresent } from "../../files/operations.ts";
import { joinPath, parentPath } from "../../files/paths.ts";
import { changeFile, PENDING_SUFFIX, readReplaced } from "../../files/replace.ts";
import type { Platform } from "../../hal/platform.ts";
import { type Certificate, nameOf } from "../certificate.ts";
import { REVOCATION_REASONS, type RevocationReason } from "../result.ts";
import { encodeReason, type Revoked } from "./crl.ts";
import { parseSerial, refusal, type SerialNumber, type SigningOptions } from "./signing.ts";

export type LedgerPlatform = Pick<Platform, "files" | "stateFolder" | "random" | "clock" | "nativeCrypto">;

export type IssuedStatus = "good" | "unknown" | Revoked;

const REVOCATION_HEADER = "lichen revocation 1";
const NUMBER_HEADER = "lichen CRL number 1";

/**
 * A CA's records, under the platform's state folder. They go by its name alone, since a CRL speaks for every key that
 * the name has had (RFC 5280 §5): a new key's list must not call good what the old key revoked.
 */
export class Ledger {
  /** @internal */
  readonly folder: string;
  private readonly platform: LedgerPlatform;
  private readonly authority: Certificate;

  constructor(platform: LedgerPlatform, authority: Certificate) {
    const id = toHex(digest(platform, sha256, authority.subject.der)).slice(0, 32);
    this.platform = platform;
    this.authority = authority;
    this.folder = joinPath(platform.files, platform.stateFolder, "authorities", id);
  }

  /** Notes a certificate that this CA signed. It refuses a second one with the same serial. */
  async record(certificate: Certificate, { allow }: Pick<SigningOptions, "allow"> = {}): Promise<void> {
    const { signed, issuer, serialNumber } = certificate;
    const check = {
      ...signed,
      key: this.authority.publicKey,
      algorithm: parseSignatureAlgorithm(signed.algorithm),
      allow,
    };
    if (!issuer.equals(this.authority.subject) || !verifySignature(this.platform, check)) {
      throw refusal(`${nameOf(certificate)} was not issued by ${nameOf(this.authority)}.`);
    }
    await this.change(this.pathOf("issued", serialNumber), (earlier) => {
      if (!earlier) return certificate.der;
      if (equalBytes(earlier, certificate.der)) return undefined;
      throw new LichenError("already-exists", `The serial ${serialNumber} is taken.`);
    });
  }

  /** Revoking again can change the reason. It never moves the time later, or turns a revocation into a hold. */
  async revoke(
    serial: SerialNumber,
    options: { readonly reason?: RevocationReason; readonly at?: Date } = {},
  ): Promise<Revoked> {
    const { at = new Date(this.platform.clock.now()) } = options;
    let revoked: Revoked = { serial, revokedAt: at, reason: options.reason ?? "unspecified" };
    encodeReason(revoked.reason);
    await this.change(this.pathOf("revoked", serial), async () => {
      const old = await this.revocationOf(serial);
      if (old && old.revokedAt < at) revoked = { ...revoked, revokedAt: old.revokedAt };
      if (old && old.reason !== "certificateHold") {
        if (options.reason === "certificateHold") throw refusal("It is revoked for good, so it cannot be put on hold.");
        revoked = { ...revoked, reason: options.reason ?? (old.reason || "unspecified") };
      }
      return encodeLatin1(`${REVOCATION_HEADER}\n${formatTime(revoked.revokedAt)}\n${revoked.reason}\n`);
    });
    return revoked;
  }

  /** Ends a hold. */
  async release(serial: SerialNumber): Promise<void> {
    const path = this.pathOf("revoked", serial);
    const checkOnHold = async (): Promise<void> => {
      if ((await this.revocationOf(serial))?.reason === "certificateHold") return;
      throw refusal("Only a certificate on hold can be released.");
    };
    await checkOnHold();
    await withFileLock(this.platform, path, async () => {
      await checkOnHold();
      for (const suffix of [PENDING_SUFFIX, ""]) await removeIfPresent(this.platform.files, path + suffix);
    });
  }

  /** A serial that was never recorded is "unknown", so lost records cannot make a revoked certificate good. */
  async statusOf(serial: SerialNumber): Promise<IssuedStatus> {
    return (
      (await this.revocationOf(serial)) ??
      ((await this.platform.files.stat(this.pathOf("issued", serial))) ? "good" : "unknown")
    );
  }

  /** Whether there are any records. If not, this may be the wrong state folder. */
  async exists(): Promise<boolean> {
    return (await this.platform.files.stat(this.folder)) !== undefined;
  }

  async revocations(): Promise<Revoked[]> {
    const { files } = this.platform;
    const folder = joinPath(files, this.folder, "revoked");
    const serials = new Set<string>();
    if (await files.stat(folder)) {
      for await (const { name } of files.list(folder))
        if (!/^[~.]/.test(name)) serials.add(name.replace(PENDING_SUFFIX, ""));
    }
    const all: (Revoked | undefined)[] = [];
    for (const serial of [...serials].sort()) all.push(await this.revocationOf(serial));
    return all.filter((revoked) => revoked !== undefined);
  }

  /** One more than the last, or `atLeast`. It is stored before it is used, so that a power cut cannot repeat it. */
  async nextCrlNumber(atLeast = 1): Promise<number> {
    const path = joinPath(this.platform.files, this.folder, "crl-number");
    let number = atLeast;
    await this.change(path, async () => {
      const [last = "0"] = (await this.readLines(path, NUMBER_HEADER)) ?? [];
      if (!/^\d{1,15}$/.test(last)) throw damaged(path);
      number = Math.max(Number(last) + 1, atLeast);
      return encodeLatin1(`${NUMBER_HEADER}\n${number}\n`);
    });
    return number;
  }

  private async revocationOf(serial: SerialNumber): Promise<Revoked | undefined> {
    const path = this.pathOf("revoked", serial);
    const lines = await this.readLines(path, REVOCATION_HEADER);
    if (!lines) return undefined;
    const [revokedAt, reason] = [new Date(lines[0] ?? ""), REVOCATION_REASONS.find((known) => known === lines[1])];
    if (!reason || isNaN(revokedAt.getTime())) throw damaged(path);
    return { serial, revokedAt, reason };
  }

  private pathOf(kind: "issued" | "revoked", serial: SerialNumber): string {
    return joinPath(this.platform.files, this.folder, kind, parseSerial(serial).toString(16));
  }

  private async readLines(path: string, header: string): Promise<string[] | undefined> {
    const bytes = await readReplaced(this.platform.files, path);
    const lines = bytes && decodeLatin1(bytes).split(/\r?\n/);
    if (lines && (lines.shift() !== header || lines.length < 2)) throw damaged(path);
    return lines;
  }

  private async change(path: string, change: Parameters<typeof changeFile>[2]): Promise<void> {
    const { files } = this.platform;
    const folder = parentPath(files, path);
    if (!(await files.stat(folder))) {
      await createFolders(files, folder);
      for (const parent of [this.folder, parentPath(files, this.folder), this.platform.stateFolder])
        await files.syncFolder?.(parent);
    }
    await changeFile(this.platform, path, change);
  }
}

function damaged(path: string): LichenError {
  return new LichenError("malformed", `The CA's record "${path}" is damaged. Restore it from a backup.`, {
    details: { path },
  });
}
