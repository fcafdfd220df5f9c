import { generateKey } from "../../crypto/keys/generate.ts";
import { encodePrivateKey } from "../../crypto/keys/key-files.ts";
import type { PrivateKey } from "../../crypto/keys/private-key.ts";
import { createFolders } from "../../files/operations.ts";
import { joinPath } from "../../files/paths.ts";
import { changeFile, recoverReplaced } from "../../files/replace.ts";
import type { Platform } from "../../hal/platform.ts";
import { usageError } from "../../settings/flags.ts";
import { readSshKeyFile } from "./connect.ts";

async function ownKeyPath(platform: Platform, type: "ed25519" | "rsa"): Promise<string> {
  const { files, stateFolder } = platform;
  const path = joinPath(files, stateFolder, `ssh-host-${type}.key`);
  await recoverReplaced(files, path);
  if (await files.stat(path)) return path;
  await createFolders(files, stateFolder, { mode: 0o700 });
  // Under inetd several first starts come at once, and all must show the same key.
  const makeIfMissing = async (old: Uint8Array | undefined): Promise<Uint8Array | undefined> =>
    old ? undefined : encodePrivateKey(platform, await generateKey(platform, { type }));
  await changeFile(platform, path, makeIfMissing, { mode: 0o600 });
  return path;
}

/** The named keys, or else the device's own, which are made on first use. Old clients know only RSA. */
export async function readHostKeys(
  platform: Platform,
  named: readonly string[],
  legacy: boolean,
): Promise<PrivateKey[]> {
  const paths = [...named];
  if (named.length === 0) paths.push(await ownKeyPath(platform, "ed25519"));
  if (named.length === 0 && legacy) paths.push(await ownKeyPath(platform, "rsa"));
  const keys: PrivateKey[] = [];
  for (const path of paths) {
    const password = async (): Promise<string> => {
      const typed = await platform.process.readSecret(`Password for "${path}": `);
      if (typed === undefined) throw usageError("An encrypted host key needs a terminal to ask for its password.");
      return typed;
    };
    const key = await readSshKeyFile(platform, path, password);
    const { publicKey } = key;
    if (!legacy && (publicKey.type === "dsa" || (publicKey.type === "rsa" && publicKey.bits < 2048))) {
      throw usageError(`The host key "${path}" is weak. If it cannot be replaced, add --legacy.`);
    }
    keys.push(key);
  }
  return keys;
}
