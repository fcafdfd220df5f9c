// What `lichen serve` and `lichen users` have in common.
import { type ErrorCode, LichenError } from "../../base/errors.ts";
import type { PublicKey } from "../../crypto/keys/public-key.ts";
import { storageError } from "../../files/errors.ts";
import { joinPath } from "../../files/paths.ts";
import type { Platform } from "../../hal/platform.ts";
import type { Flags, FlagValues } from "../../settings/flags.ts";
import {
  givenPassword,
  inputError,
  PASSWORD_FLAGS,
  printMessage,
  readInput,
  requirePassword,
} from "../../settings/io.ts";
import { readSshPublicKeys } from "../../ssh/keys/key-files.ts";
import { createUserList, type NewUser, type UserList } from "../../ssh/server/user-list.ts";
import { checkRoot } from "./root-guard.ts";

export const USER_FLAGS = {
  "authorized-keys": { value: "FILE", repeat: true, help: "The user's public keys." },
  subject: { value: "NAME", repeat: true, help: "An X.509 subject that stands for the user, such as CN=till7." },
  "require-both": { help: "Demand the password and a key." },
  "read-only": { help: "Allow no changes." },
  ...PASSWORD_FLAGS,
} as const satisfies Flags;

export function savedUsers(platform: Platform): UserList {
  return createUserList(platform, { path: joinPath(platform.files, platform.stateFolder, "ssh-users.json") });
}

/** A line that cannot be used is reported and left out. */
export async function readKeyFiles(platform: Platform, paths: readonly string[]): Promise<PublicKey[]> {
  const keys: PublicKey[] = [];
  for (const path of paths) {
    const problems: { code: ErrorCode; message: string }[] = [];
    // The errors themselves, with their stacks, would fill a small heap.
    const onUnusable = ({ code, message }: LichenError): void => void problems.push({ code, message });
    const found = await readInput(platform, path, (bytes) => readSshPublicKeys(bytes, { onUnusable }));
    const [first = { code: "malformed", message: "It holds no key." } as const] = problems;
    if (found.length === 0) throw inputError(path, new LichenError(first.code, first.message));
    for (const { message } of problems) await printMessage(platform, `${path}: ${message}`);
    keys.push(...found);
  }
  return keys;
}

/** The `guarded` files must lie outside the root. A password is asked for only if there is no other way in. */
export async function readUser(
  platform: Platform,
  user: { readonly name: string; readonly root: string; readonly hasAuthority: boolean; readonly guarded?: string[] },
  flags: FlagValues<typeof USER_FLAGS>,
): Promise<NewUser> {
  const { name, root } = user;
  const kind = (await platform.files.stat(root))?.kind;
  if (kind !== "folder") throw inputError(root, storageError(kind ? "not-a-folder" : "not-found", "serve", root));
  await checkRoot(platform, root, user.guarded);
  const keys = await readKeyFiles(platform, flags["authorized-keys"]);
  const requireBoth = flags["require-both"];
  const needsPassword = requireBoth || (keys.length + flags.subject.length === 0 && !user.hasAuthority);
  const password = await (needsPassword ? requirePassword(platform, flags, name) : givenPassword(platform, flags));
  return { name, root, keys, password, requireBoth, subjects: flags.subject, readOnly: flags["read-only"] };
}
