// Where a client keeps its sessions.
import { concatBytes, equalBytes, toHex } from "../base/bytes.ts";
import { encodeUtf8 } from "../base/text.ts";
import { digest, sha256 } from "../crypto/hashes/hashes.ts";
import { ignoreStorageTrouble } from "../files/errors.ts";
import { createFolders, readFile, removeIfPresent, writeFile } from "../files/operations.ts";
import { joinPath } from "../files/paths.ts";
import type { Platform } from "../hal/platform.ts";
import type { SessionStore } from "./options.ts";

const MAX_SESSION_BYTES = 256 * 1024;

/** Keeps the newest session of each server, and forgets the oldest server past `maxSessions`. */
export function createMemorySessionStore({ maxSessions = 256 }: { readonly maxSessions?: number } = {}): SessionStore {
  const sessions = new Map<string, Uint8Array>();
  return {
    async take(key) {
      const session = sessions.get(key);
      sessions.delete(key);
      return session;
    },
    async put(key, session) {
      sessions.delete(key);
      sessions.set(key, session);
      if (sessions.size > maxSessions) sessions.delete(sessions.keys().next().value!);
    },
  };
}

/**
 * Keeps sessions across restarts, in owner-only files under the state folder. There are 256 slots, chosen by the key's
 * hash. Each file starts with a hash of its key and session, so a torn file or another key's counts as none.
 */
export function createFileSessionStore(
  platform: Pick<Platform, "files" | "stateFolder" | "nativeCrypto">,
): SessionStore {
  const { files } = platform;
  const folder = joinPath(files, platform.stateFolder, "TlsSessions");
  const hashOf = (key: string, ...session: Uint8Array[]): Uint8Array =>
    digest(platform, sha256, encodeUtf8(key), ...session);
  const pathOf = (key: string): string => joinPath(files, folder, toHex(hashOf(key).subarray(0, 1)));

  async function take(key: string): Promise<Uint8Array | undefined> {
    const stored = await readFile(files, pathOf(key), { maxBytes: MAX_SESSION_BYTES });
    const session = stored.subarray(sha256.size);
    if (!equalBytes(stored.subarray(0, sha256.size), hashOf(key, session))) return undefined;
    await removeIfPresent(files, pathOf(key));
    return session;
  }

  async function put(key: string, session: Uint8Array): Promise<void> {
    await createFolders(files, folder, { mode: 0o700 });
    await writeFile(files, pathOf(key), concatBytes(hashOf(key, session), session), { mode: 0o600 });
  }

  return {
    take: (key) => take(key).catch(ignoreStorageTrouble),
    put: (key, session) => put(key, session).catch(ignoreStorageTrouble),
  };
}
