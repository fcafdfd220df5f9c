import { type Address, formatAddress, parseAddress } from "../../base/address.ts";
import { ignoreError, LichenError, messageOf } from "../../base/errors.ts";
import { readAll, writeAll } from "../../base/streams.ts";
import { quote } from "../../base/text.ts";
import type { Platform } from "../../hal/platform.ts";
import { usageError } from "../../settings/flags.ts";
import { printMessage } from "../../settings/io.ts";
import { type Forwarding, forwardPort } from "../../ssh/client/forwarding.ts";
import type { SshClient } from "../../ssh/client/options.ts";
import { defineCommand, type ExitStatus } from "../command.ts";
import { openSshClient } from "../ssh/connect.ts";
import { SSH_FLAGS } from "../ssh/flags.ts";

const FORWARD = "[BIND:]PORT:HOST:PORT";
const INTERRUPT = 3;

function parseForward(text: string): [from: Address, to: Address] {
  const [, bind = "127.0.0.1", port, to] = /^(?:(\[.*?\]|[^:]+):)?(\d+):((?:\[.*\]|[^:]+):\d+)$/.exec(text) ?? [];
  if (!to) throw usageError(`${quote(text)} is not a forwarding. Write it like 8080:intranet:80.`);
  return [parseAddress(`${bind}:${port}`), parseAddress(to)];
}

async function converse(
  platform: Platform,
  client: SshClient,
  command: string,
  wantsPty: boolean,
): Promise<ExitStatus> {
  const { process } = platform;
  const isTyped = process.isTerminal("stdin");
  // The local terminal edits and echoes each line, so the remote one is asked to do neither.
  const pty = (wantsPty || (isTyped && command === "")) && (isTyped ? { term: "dumb", echo: false } : true);
  const session = await (command === "" ? client.shell({ pty }) : client.exec(command, { pty }));
  const interrupt = (): void => void session.write(Uint8Array.of(INTERRUPT)).catch(ignoreError);
  const restore = pty && isTyped ? process.onSignal("SIGINT", interrupt) : undefined;
  try {
    // The command may end without reading its input.
    writeAll(session, readAll(process.stdio))
      .finally(() => session.end())
      .catch(ignoreError);
    await Promise.all([writeAll(process.stdio, readAll(session)), writeAll(process.stderr, readAll(session.stderr))]);
    const { status, signal } = await session.exit();
    if (signal !== undefined) throw new LichenError("refused-by-peer", `The command was ended by ${quote(signal)}.`);
    // Network gear often reports no status. A system keeps only eight bits of one.
    return Math.min(status ?? 0, 255);
  } finally {
    restore?.();
    await process.stdio.close();
  }
}

export const command = defineCommand({
  summary: "Run a command or a shell on an SSH server.",
  operands: "[USER@]HOST [-- COMMAND...]",
  flags: {
    ...SSH_FLAGS,
    tty: { short: "t", help: "Ask for a terminal, even for a command." },
    local: { value: FORWARD, short: "L", repeat: true, help: "Listen here, and connect from the server." },
    remote: { value: FORWARD, short: "R", repeat: true, help: "Listen on the server, and connect from here." },
    "no-command": { short: "N", help: "Only forward, until stopped." },
  },
  details: "The exit status is the command's. Its words are joined with spaces, and the server's shell reads them.",
  example: "lichen ssh admin@10.0.0.1 -i till.key -- uptime",
  async run({ platform, flags, operands: [destination, ...words] }) {
    const [local, remote] = [flags.local.map(parseForward), flags.remote.map(parseForward)];
    if (flags["no-command"] && words.length > 0) throw usageError("Give a command or -N, not both.");
    const client = await openSshClient(platform, destination!, flags);
    const forwardings: Forwarding[] = [];
    const onError = (error: unknown): void => void printMessage(platform, messageOf(error));
    try {
      for (const [rules, near, far] of [[local, platform, client] as const, [remote, client, platform] as const]) {
        for (const [from, to] of rules) {
          const started = await forwardPort(
            { ...from, network: near.network },
            { ...to, network: far.network },
            { onError },
          );
          forwardings.push(started);
          await printMessage(platform, `Forwarding ${formatAddress(started.address)} to ${formatAddress(to)}.`);
        }
      }
      if (!flags["no-command"]) return await converse(platform, client, words.join(" "), flags.tty);
      throw (await client.closed) ?? new LichenError("connection-lost", "The server closed the connection.");
    } finally {
      for (const forwarding of forwardings) await forwarding.close();
      await client.close();
    }
  },
});
