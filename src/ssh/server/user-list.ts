// The built-in provider: users with a password, keys or certificates, and a folder each.
import { LichenError } from "../../base/errors.ts";
import { refuseStrayOptions } from "../../base/options.ts";
import { printable, quote } from "../../base/text.ts";
import { createMutex } from "../../base/wait.ts";
import type { SecretPlatform } from "../../crypto/hashes/hashes.ts";
import type { PublicKey } from "../../crypto/keys/public-key.ts";
import { createReadOnlyFileSystem } from "../../files/read-only.ts";
import type { Platform } from "../../hal/platform.ts";
import { parseName } from "../../x509/issuing/names.ts";
import { blobOfLine } from "../keys/key-files.ts";
import { encodeSshPublicKey, fingerprintOfBlob } from "../keys/public-key.ts";
import type { KeyProof, LoginAttempt, LoginVerdict } from "./options.ts";
import { checkPassword, hashPassword } from "./passwords.ts";
import { createRootFinder } from "./roots.ts";
import { changeUsers, loadUsers, MAX_ITERATIONS, type StoredUser, type UserChange } from "./user-file.ts";

export interface NewUser {
  readonly name: string;
  /** The folder that is the user's whole tree. */
  readonly root: string;
  readonly password?: string;
  readonly keys?: readonly PublicKey[];
  /** The X.509 subjects that stand for the user, written as they print: "O=Shop, CN=Till 7". */
  readonly subjects?: readonly string[];
  /** The password and a key or certificate, in either order. */
  readonly requireBoth?: boolean;
  readonly readOnly?: boolean;
}

export interface ListedUser extends Required<Omit<NewUser, "password" | "keys">> {
  readonly hasPassword: boolean;
  readonly fingerprints: readonly string[];
}

export interface UserList {
  /** A name that is taken fails, unless `replace` is set. */
  add(user: NewUser, options?: { readonly replace?: boolean }): Promise<void>;
  /** Returns whether there was one. Connections that have logged in go on. */
  remove(name: string): Promise<boolean>;
  list(): Promise<ListedUser[]>;
  /** A provider, for the server or for your own provider to consult. */
  readonly authenticate: (attempt: LoginAttempt) => Promise<LoginVerdict>;
}

export interface UserListOptions {
  /** The file that holds the list, read at each use. Without it, the list is in memory. */
  readonly path?: string;
  /** Of PBKDF2, for new passwords. The default is 600,000 with native cryptography, and 4,096 without. */
  readonly iterations?: number;
}

function holdsKey({ keys, subjects }: StoredUser, { key, certificate }: KeyProof): boolean {
  if (certificate?.kind === "x509")
    return subjects.some((name) => parseName(name).equals(certificate.chain[0]!.subject));
  return certificate?.kind === "openssh" || keys.includes(encodeSshPublicKey(key));
}

function checkNewUser({ name, root, password, subjects, requireBoth }: NewUser): void {
  const problem =
    ((name === "" || name !== printable(name)) && "The name must be printable text.") ||
    (root === "" && "The root must name a folder.") ||
    (subjects?.some((subject) => parseName(subject).key === "") && "A subject is empty.") ||
    (password === "" && "The password is empty.") ||
    (requireBoth && password === undefined && "To require a password and a key, give a password.");
  if (problem) throw new LichenError("invalid-argument", `Cannot add the user ${quote(name)}. ${problem}`);
}

export function createUserList(
  platform: SecretPlatform & Pick<Platform, "files">,
  { path, iterations = platform.nativeCrypto?.pbkdf2 ? 600_000 : 4096 }: UserListOptions = {},
): UserList {
  if (!(iterations <= MAX_ITERATIONS)) {
    throw new LichenError("invalid-argument", `There may be at most ${MAX_ITERATIONS} iterations.`);
  }
  const inTurn = createMutex();
  const treeAt = createRootFinder(platform.files);
  let inMemory: StoredUser[] = [];
  const load = async (): Promise<StoredUser[]> => (path === undefined ? inMemory : loadUsers(platform, path));
  const change = (edit: UserChange): Promise<void> =>
    inTurn(async () =>
      path === undefined ? void (inMemory = edit(inMemory) ?? inMemory) : changeUsers(platform, path, edit),
    );

  return {
    async add(user, { replace } = {}) {
      refuseStrayOptions("a user", user, { takes: "root password keys subjects requireBoth readOnly" });
      checkNewUser(user);
      const { name, root, keys = [], subjects = [], requireBoth = false, readOnly = false } = user;
      const password =
        user.password === undefined ? undefined : await hashPassword(platform, user.password, iterations);
      const stored = { name, root, password, keys: keys.map(encodeSshPublicKey), subjects, requireBoth, readOnly };
      await change((users) => {
        const others = users.filter((other) => other.name !== name);
        if (others.length < users.length && !replace) {
          throw new LichenError("already-exists", `The user ${quote(name)} exists already.`);
        }
        return [...others, stored];
      });
    },
    async remove(name) {
      let wasThere = false;
      await change((users) => {
        wasThere = users.some((user) => user.name === name);
        return wasThere ? users.filter((user) => user.name !== name) : undefined;
      });
      return wasThere;
    },
    list: async () =>
      (await inTurn(load)).map(({ password, keys, ...rest }) => ({
        ...rest,
        hasPassword: password !== undefined,
        fingerprints: keys.map((line) => fingerprintOfBlob(blobOfLine(line))),
      })),
    async authenticate(attempt) {
      const users = await inTurn(load);
      const user = users.find(({ name }) => name === attempt.user);
      const effort = users.reduce((most, { password }) => Math.max(most, password?.iterations ?? 0), 1);
      const isRight =
        attempt.method === "password"
          ? await checkPassword(platform, attempt.password, user?.password, effort)
          : user && holdsKey(user, attempt);
      if (!user || !isRight) return { outcome: "reject" };
      // A provider that consults this list may have passed a key for reasons of its own.
      const hasOther = attempt.passed.some(
        (step) => step.method !== attempt.method && (step.method === "password" || holdsKey(user, step)),
      );
      if (user.requireBoth && !hasOther) {
        return { outcome: "partial", next: [attempt.method === "password" ? "publickey" : "password"] };
      }
      const tree = treeAt(user.root, users);
      return { outcome: "accept", account: { files: user.readOnly ? createReadOnlyFileSystem(tree) : tree } };
    },
  };
}
