// The proxy's settings. The configuration file uses the same names as the command line.
import type { Flags, FlagValues } from "../../settings/flags.ts";
import { TLS_FLAGS } from "../../settings/tls.ts";
import { isHash, TRUST_FLAGS } from "../../settings/trust.ts";
import { PROTOCOLS } from "../tunnel.ts";

const protocols = PROTOCOLS.join(", ");

export const TUNNEL_FLAGS = {
  id: { value: "ID", help: "A name for the tunnel. The default is the next number." },
  in: {
    value: "HOST:PORT",
    short: "i",
    help: "Where clients come: :PORT is every interface. Also serial:PATH?baud=N, or stdio.",
  },
  out: { value: "HOST:PORT", short: "o", help: "Where they are taken: also serial:PATH?baud=N." },
  "in-protocol": { value: "NAME", help: `${protocols}. The default is TLS with a certificate, and otherwise PLAIN.` },
  "out-protocol": {
    value: "NAME",
    help: "The same. The default has TLS if the other side has none, or versions are named.",
  },
  "in-tls-versions": {
    value: "LIST",
    help: "Such as TLS10,TLS12. An old one turns on what it needs, on this side alone.",
  },
  "out-tls-versions": { value: "LIST", help: "The same, toward the server." },
  "in-groups": { value: "LIST", help: "Groups, best first, such as X25519,P-256,brainpoolP256r1,ffdhe2048." },
  "out-groups": { value: "LIST", help: "The same, toward the server." },
  legacy: { help: "Allow old versions and suites on both sides." },
  "no-psk-ke": TLS_FLAGS["no-psk-ke"],
  certificate: {
    value: "FILE",
    short: "c",
    help: "The certificate to serve: PFX, PEM, DER, cert:/my/NAME or cert:/User/My.",
  },
  "certificate-key-path": { value: "FILE", help: "Its private key, if that is in a file of its own." },
  "certificate-chain": { value: "FILE", help: "Send exactly these after it, in place of the chain that is found." },
  "password-file": { value: "FILE", help: "The password of the tunnel's keys, on this file's first line." },
  "server-names": {
    value: "LIST",
    help: "The names that this tunnel takes on a shared port: a.example, *.example, *.",
  },
  "sni-override": { value: "NAME", help: "The name to ask the server for, and to expect in its certificate." },
  "out-client-certificate": { value: "FILE", help: "The certificate to show the server." },
  "out-client-certificate-key-path": { value: "FILE", help: "Its private key, if that is in a file of its own." },
  "request-client-certificate": { help: "Ask clients for a certificate. One that is sent must be valid." },
  "require-client-certificate": { help: "Also turn away clients that send none." },
  "client-certificates-file": { value: "FILE", help: "Rules that accept and reject certificates. It requires one." },
  "client-roots": {
    value: "FILE",
    repeat: true,
    help: "The CAs of clients. The default is --roots, or the root store.",
  },
  "http-host-override": { value: "HOST", help: "Set the Host header." },
  "http-x-real-ip": { help: "Set X-Real-IP to the client's address." },
  "http-x-forwarded-for": { help: "Set X-Forwarded-For to the client's address." },
  "http-x-ssl-cert": { help: "Set X-SSL-CERT to the client's certificate, as URL-encoded PEM." },
  ...TRUST_FLAGS,
} as const satisfies Flags;

export const PROXY_FLAGS = {
  "max-connections": { value: "N", help: "How many each process takes at once (4096)." },
  "idle-timeout": {
    value: "SECONDS",
    help: "End a connection in which nothing passes for this long (600), or never with 0.",
  },
  "handshake-timeout": { value: "SECONDS", help: "How long a handshake may take (30)." },
  "drain-timeout": { value: "SECONDS", help: "How long connections may go on after SIGTERM (30)." },
  "reload-interval": { value: "SECONDS", help: "How often certificates and client rules are read again (3600)." },
  "ticket-keys": { value: "FILE", help: "Secrets shared with other proxies: 64 hex digits a line, newest first." },
  workers: { value: "N", help: "Run this many processes. Only on Node." },
  "access-log": { value: "FILE", help: "The default is standard error." },
  "error-log": { value: "FILE", help: "The default is standard error." },
  "log-to-state": { help: "Write the logs that have no file to the state folder, not to standard error." },
  "log-level": { value: "LEVEL", help: "error, warning, info (the default), or debug, which adds HTTP request lines." },
  "log-size": { value: "BYTES", help: "A log file that reaches this size is rotated (1048576)." },
  "log-files": { value: "N", help: "How many older files of each log are kept (3)." },
} as const satisfies Flags;

export const CONFIG_FLAG = {
  config: { value: "FILE", help: "The configuration. The default is proxy.yaml in the state folder." },
} as const satisfies Flags;

export type TunnelValues = FlagValues<typeof TUNNEL_FLAGS>;
export type ProxyValues = FlagValues<typeof PROXY_FLAGS>;

/** Settings that know where they were written. */
export interface Located<Values> {
  readonly values: Values;
  /** Runs `work`, and blames a failure on this setting's line, or without a name on the first. */
  readonly blame: <T>(name: string | undefined, work: () => T | Promise<T>) => Promise<T>;
}

export function fromCommandLine<Values>(values: Values): Located<Values> {
  return { values, blame: async (_name, work) => work() };
}

/** Those that were set, in the order of `flags`. */
export function givenValues(flags: Flags, values: object): [string, string | true | string[]][] {
  return Object.keys(flags).flatMap((name): [string, string | true | string[]][] => {
    const value = (values as Record<string, string | boolean | string[] | undefined>)[name];
    return value === undefined || value === false || (Array.isArray(value) && value.length === 0)
      ? []
      : [[name, value]];
  });
}

/** Whether a setting's value names a file, and not a hash or something in a store. */
export function namesFile(flags: Flags, name: string, text: string): boolean {
  return flags[name]?.value?.startsWith("FILE") === true && !/^cert:/i.test(text) && !(name === "pin" && isHash(text));
}
