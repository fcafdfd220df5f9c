// The user list as it is stored: JSON.
import { LichenError } from "../../base/errors.ts";
import { parseJsonFile } from "../../base/json.ts";
import { decodeTextFile, encodeUtf8, quote } from "../../base/text.ts";
import type { LockPlatform } from "../../files/lock.ts";
import { createFolders } from "../../files/operations.ts";
import { parentPath } from "../../files/paths.ts";
import { changeFile, readReplaced } from "../../files/replace.ts";
import type { Platform } from "../../hal/platform.ts";
import type { PasswordHash } from "./passwords.ts";

const VERSION = 1;
export const MAX_ITERATIONS = 10_000_000;

export interface StoredUser {
  readonly name: string;
  readonly root: string;
  readonly password?: PasswordHash;
  /** Lines as in authorized_keys. */
  readonly keys: readonly string[];
  readonly subjects: readonly string[];
  readonly requireBoth: boolean;
  readonly readOnly: boolean;
}

const isText = (value: unknown): boolean => typeof value === "string";
const isTexts = (value: unknown): boolean => Array.isArray(value) && value.every(isText);

function isHash(value: Partial<PasswordHash> | null): boolean {
  const { iterations = 0, salt, hash } = value ?? {};
  return Number.isInteger(iterations) && iterations > 0 && iterations <= MAX_ITERATIONS && isTexts([salt, hash]);
}

function isUser(value: Partial<StoredUser> | null): boolean {
  const { name, root, password, keys, subjects, requireBoth, readOnly } = value ?? {};
  const hasSwitches = typeof requireBoth === "boolean" && typeof readOnly === "boolean";
  const hasTexts = [[name, root], keys, subjects].every(isTexts) && root !== "";
  return hasTexts && hasSwitches && (password === undefined || isHash(password));
}

function parseUsers(path: string, bytes: Uint8Array | undefined): StoredUser[] {
  if (!bytes) return [];
  const text = decodeTextFile(bytes);
  const stored = parseJsonFile(path, text) as { version?: unknown; users?: unknown } | null;
  if (stored?.version === VERSION && Array.isArray(stored.users)) {
    const users = stored.users as StoredUser[];
    const index = users.findIndex((user) => !isUser(user));
    if (index < 0) return users;
    const names = [...text.matchAll(/"name"\s*:/g)];
    const start = names.length === users.length ? names[index]?.index : undefined;
    const line = start === undefined ? "" : `, at line ${text.slice(0, start).split(/\r\n?|\n/).length},`;
    const needs = "a name, a root, lists of keys and subjects, and requireBoth and readOnly as true or false";
    throw new LichenError(
      "malformed",
      `The user list ${quote(path)} is damaged: user ${index + 1}${line} needs ${needs}.`,
    );
  }
  const needs = `It needs "version": ${VERSION}, and a list of "users".`;
  throw new LichenError(
    "malformed",
    `The user list ${quote(path)} is damaged, or from a later version of Lichen. ${needs}`,
  );
}

export async function loadUsers({ files }: Pick<Platform, "files">, path: string): Promise<StoredUser[]> {
  return parseUsers(path, await readReplaced(files, path));
}

/** Gives the new list, or nothing to keep the old. */
export type UserChange = (users: readonly StoredUser[]) => StoredUser[] | undefined;

export async function changeUsers(platform: LockPlatform, path: string, change: UserChange): Promise<void> {
  const encode = (old: Uint8Array | undefined): Uint8Array | undefined => {
    const users = change(parseUsers(path, old));
    return users && encodeUtf8(`${JSON.stringify({ version: VERSION, users }, null, 2)}\n`);
  };
  await createFolders(platform.files, parentPath(platform.files, path), { mode: 0o700 });
  await changeFile(platform, path, encode, { mode: 0o600 });
}
