import { formatAddress, parseAddress } from "../../base/address.ts";
import { quote } from "../../base/text.ts";
import { defer } from "../../base/wait.ts";
import type { Platform } from "../../hal/platform.ts";
import { type Flags, type FlagValues, parseInteger, usageError } from "../../settings/flags.ts";
import { printMessage } from "../../settings/io.ts";
import { readTrustOptions, TRUST_FLAGS } from "../../settings/trust.ts";
import { keyTypeOf, sshFingerprint } from "../../ssh/keys/public-key.ts";
import type { SshServerEvent, SshServerOptions } from "../../ssh/server/options.ts";
import { createSshServer } from "../../ssh/server/server.ts";
import { createUserList } from "../../ssh/server/user-list.ts";
import { defineCommand } from "../command.ts";
import { algorithmOptions } from "../ssh/connect.ts";
import { ALGORITHM_FLAGS } from "../ssh/flags.ts";
import { readHostKeys } from "../ssh/host-keys.ts";
import { checkRoot } from "../ssh/root-guard.ts";
import { readKeyFiles, readUser, savedUsers, USER_FLAGS } from "../ssh/users.ts";

const FLAGS = {
  listen: { value: "HOST:PORT", help: "Where to listen." },
  stdio: { help: "Serve one client on standard input and output, as inetd wants. Nothing is logged." },
  root: { value: "DIR", help: "The folder that is the user's whole tree." },
  user: { value: "NAME", help: 'The one user. Without it, those of "lichen users" are served.' },
  ...USER_FLAGS,
  "host-key": { value: "FILE", repeat: true, help: "The default is a key in the state folder, made on first use." },
  "user-authority": { value: "FILE", repeat: true, help: "Accept the OpenSSH user certificates that this key signs." },
  "max-connections": { value: "N", help: "How many may be open at once. The default is 64 on Node, else 8." },
  "max-wrong-passwords": { value: "N", help: "From one address in 10 minutes. The default is 20." },
  ...ALGORITHM_FLAGS,
  ...TRUST_FLAGS,
  roots: { ...TRUST_FLAGS.roots, help: "Accept X.509 user certificates from these CAs." },
} as const satisfies Flags;

type Provider = Pick<SshServerOptions, "authenticate" | "methodsFor">;

async function savedProvider(platform: Platform, guarded: readonly string[]): Promise<Provider> {
  const users = savedUsers(platform);
  const roots = new Set((await users.list()).map(({ root }) => root));
  if (roots.size === 0) throw usageError('Give --user NAME and --root DIR, or add users with "lichen users add".');
  for (const root of roots) await checkRoot(platform, root, guarded);
  return {
    async authenticate(attempt) {
      const verdict = await users.authenticate(attempt);
      if (verdict.outcome !== "accept") return verdict;
      // The list may have changed since the start.
      const user = (await users.list()).find(({ name }) => name === attempt.user);
      if (user) await checkRoot(platform, user.root, guarded);
      return user ? verdict : { outcome: "reject" };
    },
  };
}

async function readProvider(platform: Platform, flags: FlagValues<typeof FLAGS>): Promise<Provider> {
  const { user: name, root } = flags;
  const guarded = [...flags["host-key"], ...flags["user-authority"], ...flags.roots];
  if (name === undefined) {
    const names = ["root", ...Object.keys(USER_FLAGS)] as (keyof typeof flags)[];
    const stray = names.find((flag) => [flags[flag]].flat().some(Boolean));
    if (stray) throw usageError(`--${stray} goes with --user NAME.`);
    return savedProvider(platform, guarded);
  }
  if (root === undefined) throw usageError("--user needs --root DIR.");
  if (flags.subject.length > 0 && flags.roots.length + flags.pin.length === 0) {
    throw usageError("--subject needs --roots FILE, the CA that issues the certificates.");
  }
  const hasAuthority = flags["user-authority"].length > 0;
  const user = await readUser(platform, { name, root, hasAuthority, guarded }, flags);
  const users = createUserList(platform);
  await users.add(user);
  return {
    authenticate: users.authenticate,
    methodsFor: user.password === undefined ? () => ["publickey"] : undefined,
  };
}

export const command = defineCommand({
  summary: "Serve a folder over SFTP and SCP.",
  flags: FLAGS,
  details: "Users also get a small built-in shell, confined to their folder. No program of the system is ever started.",
  example: "lichen serve --listen 0.0.0.0:2222 --root /var/outbox --user collector --authorized-keys collector.pub",
  async run({ platform, flags }) {
    const { process } = platform;
    if (flags.stdio === (flags.listen !== undefined)) throw usageError("Give either --listen HOST:PORT or --stdio.");
    const address = flags.listen === undefined ? undefined : parseAddress(flags.listen);
    const log = ({ remote, user, message }: SshServerEvent): void => {
      const who = [remote && formatAddress(remote), user === undefined ? undefined : quote(user)].filter(Boolean);
      void printMessage(platform, who.length > 0 ? `${who.join(" ")}: ${message}` : message);
    };
    const options = {
      maxConnections: parseInteger("max-connections", flags["max-connections"], 1),
      maxWrongPasswords: parseInteger("max-wrong-passwords", flags["max-wrong-passwords"], 1),
      ...(await readProvider(platform, flags)),
      ...(await algorithmOptions(flags)),
      userAuthorities: await readKeyFiles(platform, flags["user-authority"]),
      trust: flags.roots.length + flags.pin.length > 0 ? await readTrustOptions(platform, flags) : undefined,
      hostKeys: await readHostKeys(platform, flags["host-key"], flags.legacy),
      // Under inetd, standard error is the client's connection too.
      onEvent: address && log,
    };
    const server = createSshServer(platform, options);
    const stopped = defer();
    const restore = (["SIGINT", "SIGTERM"] as const).map((name) => process.onSignal(name, () => stopped.resolve()));
    try {
      if (!address) return (await Promise.race([server.serve(process.stdio), stopped.promise])) ? 1 : 0;
      const bound = await server.listen(address);
      for (const { publicKey } of options.hostKeys) {
        await printMessage(platform, `Host key: ${keyTypeOf(publicKey)} ${sshFingerprint(publicKey)}`);
      }
      await printMessage(platform, `Listening on ${formatAddress(bound)}.`);
      return await stopped.promise;
    } finally {
      for (const undo of restore) undo();
      await server.close();
    }
  },
});
