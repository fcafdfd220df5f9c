// How an identity was got, and how far its next certificate has come: one file in `enrolments` for each destination.
import { toHex } from "../base/bytes.ts";
import { LichenError } from "../base/errors.ts";
import { decodeUtf8, encodeUtf8, quote } from "../base/text.ts";
import type { WaitOptions } from "../base/wait.ts";
import { digest, sha256 } from "../crypto/hashes/hashes.ts";
import type { KeyKind } from "../crypto/keys/generate.ts";
import { withFileLock } from "../files/lock.ts";
import { createFolders, removeIfPresent } from "../files/operations.ts";
import { joinPath, parentPath } from "../files/paths.ts";
import { PENDING_SUFFIX, readReplaced, replaceFile } from "../files/replace.ts";
import type { RevocationMode } from "../x509/options.ts";
import { seal, unseal } from "../x509/store/sealing.ts";
import type { EnrolDestination } from "./destination.ts";
import type { EnrolPlatform, Memory } from "./protocol.ts";

/** Keys and certificates are PEM. */
export interface EnrolmentRecord extends EnrolDestination {
  readonly protocol: string;
  readonly url: string;
  readonly subject: string;
  readonly hosts: readonly string[];
  readonly keyKind: KeyKind;

  readonly roots?: string;
  readonly intermediates?: string;
  readonly revocation?: RevocationMode;
  /** By name. */
  readonly allow: readonly string[];
  readonly caFingerprint?: string;

  /** The first proof. */
  readonly user?: string;
  readonly password?: string;
  readonly forgetPassword?: boolean;
  /** A chain and its key. */
  readonly factory?: string;
  readonly memory: Memory;

  /** The certificate that is in place. */
  readonly certificate?: string;
  /** That certificate is of an earlier enrolment, if there is one at all. */
  readonly isNew?: boolean;
  /** The next key, and once the CA has answered, its chain. */
  readonly pending?: { readonly key: string; readonly ticket?: string; readonly chain?: string };
}

const VERSION = 1;
const MAX_BYTES = 1024 * 1024;

const folderOf = ({ files, stateFolder }: EnrolPlatform): string => joinPath(files, stateFolder, "enrolments");

function isRecord(value: Partial<EnrolmentRecord> & { readonly version?: unknown }): value is EnrolmentRecord {
  const { version, protocol, url, subject, out, hosts, allow, keyKind, memory } = value;
  const hasTexts = [protocol, url, subject, out].every((text) => typeof text === "string");
  return version === VERSION && hasTexts && Array.isArray(hosts) && Array.isArray(allow) && !!keyKind && !!memory;
}

export class RecordFile {
  readonly path: string;
  private readonly platform: EnrolPlatform;
  private readonly id: string;

  constructor(platform: EnrolPlatform, id: string) {
    this.platform = platform;
    this.id = id;
    this.path = joinPath(platform.files, folderOf(platform), id);
  }

  async read(): Promise<EnrolmentRecord | undefined> {
    const stored = await readReplaced(this.platform.files, this.path, { maxBytes: MAX_BYTES });
    if (!stored) return undefined;
    const what = `The record ${quote(this.path)}`;
    const bytes = await unseal(this.platform, stored, this.id, what);
    try {
      const value = JSON.parse(decodeUtf8(bytes)) as Partial<EnrolmentRecord>;
      if (isRecord(value)) return value;
    } catch {
      // The parser's message would quote the text, which holds secrets.
    }
    throw new LichenError("malformed", `${what} is damaged, or of a later release. Delete it, and enrol again.`);
  }

  /** Undefined removes it. */
  async write(record: EnrolmentRecord | undefined): Promise<void> {
    const { platform, path } = this;
    if (!record) return removeIfPresent(platform.files, path);
    const bytes = await seal(platform, encodeUtf8(JSON.stringify({ version: VERSION, ...record })), this.id);
    await replaceFile(platform, path, bytes, { mode: 0o600 });
  }

  /** Two programs that renewed at once would each install their own key. */
  async withLock<T>(work: () => Promise<T>, { signal }: WaitOptions = {}): Promise<T> {
    const { files, stateFolder } = this.platform;
    if (!(await files.stat(folderOf(this.platform)))) {
      await createFolders(files, stateFolder);
      await createFolders(files, folderOf(this.platform), { mode: 0o700 });
      for (const parent of [stateFolder, parentPath(files, stateFolder)]) await files.syncFolder?.(parent);
    }
    return withFileLock(this.platform, this.path, work, { signal });
  }
}

export function recordFileFor(platform: EnrolPlatform, out: string): RecordFile {
  return new RecordFile(platform, toHex(digest(platform, sha256, encodeUtf8(out))).slice(0, 32));
}

export async function listRecordFiles(platform: EnrolPlatform): Promise<RecordFile[]> {
  const ids = new Set<string>();
  if (!(await platform.files.stat(folderOf(platform)))) return [];
  for await (const { name } of platform.files.list(folderOf(platform))) ids.add(name.replace(PENDING_SUFFIX, ""));
  return [...ids].sort().flatMap((id) => (/^[\da-f]{32}$/.test(id) ? [new RecordFile(platform, id)] : []));
}

/** Writes every record again, and so under the platform's `storeSecret`. Returns how many there are. */
export async function encryptEnrolments(platform: EnrolPlatform): Promise<number> {
  if (!platform.storeSecret)
    throw new LichenError("password-required", "Give the store's secret, as by --store-secret.");
  const all = await listRecordFiles(platform);
  for (const file of all) await file.withLock(async () => file.write(await file.read()));
  return all.length;
}
