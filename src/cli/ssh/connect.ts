// How every command reaches an SSH server.
import { isLichenError, LichenError, withWayOut } from "../../base/errors.ts";
import { readingFrom } from "../../base/streams.ts";
import { decodeTextFile, printable, quote } from "../../base/text.ts";
import type { PrivateKey } from "../../crypto/keys/private-key.ts";
import { weakEncryption } from "../../crypto/legacy/weak-encryption.ts";
import type { Platform } from "../../hal/platform.ts";
import { dial } from "../../net/dial.ts";
import { type FlagValues, parseInteger, splitList } from "../../settings/flags.ts";
import { givenPassword, printMessage, readInput, requirePassword } from "../../settings/io.ts";
import { connectSsh } from "../../ssh/client/client.ts";
import { parseSshDestination, type SshDestination } from "../../ssh/client/dial.ts";
import type { Challenge, SshClient, SshClientOptions, SshIdentity, UnknownHost } from "../../ssh/client/options.ts";
import { readSshPrivateKey } from "../../ssh/keys/key-files.ts";
import type { SshOptions } from "../../ssh/options.ts";
import { NEEDS_LEGACY } from "../../ssh/transport/negotiation.ts";
import type { ALGORITHM_FLAGS, SshFlags } from "./flags.ts";

const MAX_SHOWN_LINES = 200;

/** Without a user, it is the local one. */
export function parseDestination({ process }: Platform, text: string, defaultPort?: number): SshDestination {
  return parseSshDestination(text, process.env("USER") ?? process.env("LOGNAME"), defaultPort);
}

export async function algorithmOptions(flags: FlagValues<typeof ALGORITHM_FLAGS>): Promise<SshOptions> {
  return {
    profile: flags.legacy ? (await import("../../ssh/legacy/profile.ts")).legacy : undefined,
    compression: flags.compress ? (await import("../../ssh/compression.ts")).zlibCompression : undefined,
  };
}

export function readSshKeyFile(platform: Platform, path: string, password: () => Promise<string>): Promise<PrivateKey> {
  return readInput(platform, path, (bytes) =>
    readSshPrivateKey(platform, bytes, { password, allow: [weakEncryption] }),
  );
}

async function readIdentities(platform: Platform, flags: SshFlags): Promise<[SshIdentity[], usedPassword: boolean]> {
  const identities: SshIdentity[] = [];
  let usedPassword = false;
  for (const path of flags.identity) {
    const password = (): Promise<string> => ((usedPassword = true), requirePassword(platform, flags, `"${path}"`));
    const key = await readSshKeyFile(platform, path, password);
    const certificate = `${path}-cert.pub`;
    if (await platform.files.stat(certificate)) {
      identities.push({ key, openSshCertificate: await readInput(platform, certificate, decodeTextFile) });
    }
    identities.push(key);
  }
  return [identities, usedPassword];
}

function explain(error: unknown): unknown {
  if (!isLichenError(error)) return error;
  const { problem, allowance } = error.details;
  if (problem === "unknown") return withWayOut(error, "If that is right, add --trust-on-first-use or --fingerprint.");
  if (allowance) return withWayOut(error, "If it cannot be replaced, add --legacy.");
  return error.details.wayOut === NEEDS_LEGACY ? withWayOut(error, "Old equipment needs --legacy.") : error;
}

/** Connects to `[ssh://][USER@]HOST[:PORT]` and logs in. Closing the client closes its jump hosts too. */
export async function openSshClient(
  platform: Platform,
  destination: string,
  flags: SshFlags,
  { signal, keepAliveMs }: Pick<SshClientOptions, "signal" | "keepAliveMs"> = {},
): Promise<SshClient> {
  const { process } = platform;
  const target = parseDestination(platform, destination, parseInteger("port", flags.port, 1, 65535));
  const jumps = splitList(flags.jump).map((text) => parseDestination(platform, text));
  const [keys, unlockedKey] = await readIdentities(platform, flags);
  // A password that opened a key is that key's, and no server's business.
  const given = unlockedKey ? undefined : await givenPassword(platform, flags);
  const common = { ...(await algorithmOptions(flags)), keys, signal, keepAliveMs, knownHosts: flags["known-hosts"] };

  async function trustOnFirstUse({ host, fingerprint }: UnknownHost): Promise<boolean> {
    if (flags["trust-on-first-use"]) await printMessage(platform, `Trusting ${host} from now on: ${fingerprint}`);
    const question = `${host} is not known. Its key is ${fingerprint}. Type yes to trust it: `;
    return flags["trust-on-first-use"] || (await process.readSecret(question))?.trim().toLowerCase() === "yes";
  }
  // Without this, a jump host could pose as the prompt for the next host's password, or for a key's.
  const labelOf = (hop: SshDestination): string => `(${printable(hop.user)}@${hop.host})`;
  async function show(hop: SshDestination, text: string): Promise<void> {
    const lines = text.split(/\r?\n/, MAX_SHOWN_LINES).filter(Boolean);
    await Promise.all(lines.map((line) => printMessage(platform, `${labelOf(hop)} ${line}`)));
  }
  async function answer(hop: SshDestination, { name, instruction, prompts }: Challenge): Promise<string[]> {
    await show(hop, `${name}\n${instruction}`);
    const answers: string[] = [];
    for (const { text } of prompts) {
      const typed = await process.readSecret(`${labelOf(hop)} ${printable(text)}`);
      if (typed === undefined) throw new LichenError("authentication-failed", `No terminal to ask ${quote(text)} on.`);
      answers.push(typed);
    }
    return answers;
  }
  const optionsFor = (hop: SshDestination): SshClientOptions => ({
    ...common,
    ...hop,
    trustOnFirstUse,
    pins: hop === target && flags.fingerprint !== undefined ? [flags.fingerprint] : undefined,
    password: async () =>
      (hop === target ? given : undefined) ?? process.readSecret(`Password for ${printable(hop.user)}@${hop.host}: `),
    // Someone at a terminal needs time to check a fingerprint and to type.
    ...(process.isTerminal("stdin") && {
      answer: (challenge: Challenge) => answer(hop, challenge),
      onBanner: (text: string) => void show(hop, text),
      timeoutMs: 300_000,
    }),
  });

  let client: SshClient | undefined;
  for (const hop of [...jumps, target]) {
    const outer = client;
    try {
      const link = await (outer
        ? dial({ ...platform, network: outer.network }, hop, { signal })
        : dial(platform, hop, { signal, proxy: flags.proxy }));
      const close = (): Promise<void> => link.close().then(() => outer?.close());
      const duplex = { ...readingFrom(link, link), close };
      client = await connectSsh(platform, duplex, optionsFor(hop));
    } catch (error) {
      await outer?.close();
      throw explain(error);
    }
  }
  return client!;
}
