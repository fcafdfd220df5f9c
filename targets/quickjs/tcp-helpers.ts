// The programs that can carry a TCP connection over two pipes, and how each one shows what its socket is doing.
import { type Address, formatAddress } from "../../src/base/address.ts";
import { LichenError } from "../../src/base/errors.ts";
import { os, std } from "./engine.ts";
import { readProcFile } from "./proc.ts";
import { findProgram } from "./programs.ts";

/** `sent`: the helper has passed all its input to the kernel. `received`: it has seen the other side end. */
export type Stage = "connected" | "sent" | "received";

export interface TcpHelper {
  readonly name: string;
  command(address: Address): string[];
  /** `log` is what the helper has said so far. */
  hasReached(stage: Stage, pid: number, log: string): boolean;
  /** For a helper that may not show it: whether it has read all that the other side will send. */
  hasSeenEnd?(pid: number): boolean;
  /** The line of `log` that reports a failure, if any does. */
  failure(log: string): string | undefined;
}

/** How long socat keeps a half-closed connection that is silent. */
const HALF_CLOSED_SECONDS = 86_400;

const SOCAT_NOTICES = {
  connected: /starting data transfer/,
  sent: /socket 1 .* is at EOF/,
  received: /socket 2 .* is at EOF/,
};

const socat = (path: string): TcpHelper => ({
  name: "socat",
  command: (address) => [
    path,
    ...["-d", "-d", "-b", "4096", "-t", String(HALF_CLOSED_SECONDS)],
    "FD:0!!FD:1,shut-close",
    `TCP${address.host.includes(":") ? 6 : ""}:${formatAddress(address)},nodelay`,
  ],
  hasReached: (stage, _pid, log) => SOCAT_NOTICES[stage].test(log),
  failure: (log) => /\] (?:E |W (?=read\())(.*)/.exec(log)?.[1],
});

/** The states of include/net/tcp_states.h, as /proc/net/tcp prints them, in which this side is still open. */
const OPEN_STATES = ["01", "08"];
const SYN_SENT = "02";
const CLOSE_WAIT = "08";

/** BusyBox nc says nothing when all is well, so the kernel's table is asked about its socket. */
function socketOf(pid: number): { state: string; unread: number } | undefined {
  const [fds, errno] = os.readdir(`/proc/${pid}/fd`);
  const links = errno === 0 ? fds.map((fd) => os.readlink(`/proc/${pid}/fd/${fd}`)[0]) : [];
  for (const inode of links.flatMap((link) => /^socket:\[(\d+)\]$/.exec(link)?.[1] ?? [])) {
    const row = new RegExp(`^ *\\d+: \\S+ \\S+ (\\w\\w) \\w+:(\\w+)(?: +\\S+){4} +${inode} `, "m");
    for (const table of ["tcp", "tcp6"]) {
      const [, state, unread = ""] = row.exec(readProcFile(`/proc/net/${table}`)) ?? [];
      if (state) return { state, unread: parseInt(unread, 16) };
    }
  }
  return undefined;
}

const busyboxNc = (path: string): TcpHelper => ({
  name: "BusyBox nc",
  command: ({ host, port }) => [path, "nc", host, String(port)],
  hasReached(stage, pid) {
    // It exits when the other side ends.
    const state = stage === "received" ? undefined : socketOf(pid)?.state;
    return state !== undefined && state !== SYN_SENT && (stage === "connected" || !OPEN_STATES.includes(state));
  },
  // Built with NC_110_COMPAT, it exits only once its input has ended too. A reset takes the socket out of the table.
  hasSeenEnd(pid) {
    // The table is not read in one step, and can skip a row while it changes.
    const socket = socketOf(pid) ?? socketOf(pid) ?? socketOf(pid);
    return !socket || (socket.state === CLOSE_WAIT && socket.unread === 0);
  },
  failure: (log) => /^nc: (.*)/m.exec(log)?.[1],
});

/** socat comes first, because it tells a reset from an orderly end. LICHEN_TCP_HELPER names the one to use. */
export function findTcpHelper(): TcpHelper {
  const wanted = std.getenv("LICHEN_TCP_HELPER");
  for (const [name, describe] of [["socat", socat] as const, ["busybox", busyboxNc] as const]) {
    const path = wanted && wanted !== name ? undefined : findProgram(name);
    if (path) return describe(path);
  }
  const missing = wanted ? "LICHEN_TCP_HELPER names no socat or busybox on the PATH" : "neither is on the PATH";
  throw new LichenError("unavailable", `On QuickJS, TCP needs socat or BusyBox, but ${missing}.`);
}
