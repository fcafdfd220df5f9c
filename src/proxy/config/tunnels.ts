// From a tunnel's settings to the library's tunnel, with the files that they name.
import { type Address, parseAddress } from "../../base/address.ts";
import { parseSerialAddress, type SerialAddress } from "../../base/serial.ts";
import { quote } from "../../base/text.ts";
import type { Platform } from "../../hal/platform.ts";
import { parseStoreReference } from "../../settings/credentials.ts";
import { parseChoice, splitList, usageError } from "../../settings/flags.ts";
import { readInput } from "../../settings/io.ts";
import { parseTlsVersions, profileFor } from "../../settings/tls.ts";
import { readCertificateFiles, readTrustOptions } from "../../settings/trust.ts";
import type { TlsOptions, TlsServerOptions } from "../../tls/options.ts";
import { modern } from "../../tls/modern.ts";
import { resolvePolicy } from "../../tls/policy.ts";
import type { Credential } from "../../x509/credential.ts";
import type { TrustOptions } from "../../x509/options.ts";
import { findInStores } from "../../x509/store/find.ts";
import { parseClientRules } from "../client-rules.ts";
import { checkTunnel, isHttp, type Protocol, PROTOCOLS, type Tunnel, usesTls } from "../tunnel.ts";
import { type CredentialSource, loadCredential } from "./certificates.ts";
import type { Located, TunnelValues } from "./settings.ts";

export interface Loading {
  readonly platform: Platform;
  readonly password: string | undefined;
  readonly ticketKeys?: readonly Uint8Array[];
  /** Collects what reads each certificate and file of rules again. One that fails leaves the old in use. */
  readonly refreshers: (() => Promise<void>)[];
}

/** A port alone means loopback, so that nothing is opened to the network unless that is said, as by ":443". */
function parsePlace(flag: string, text: string | undefined): Address | SerialAddress {
  if (text === undefined) throw usageError(`--${flag} HOST:PORT is required.`);
  if (/^serial:/i.test(text)) return parseSerialAddress(text);
  const anyHost = flag === "in" ? "0.0.0.0" : "127.0.0.1";
  return parseAddress(/^\d+$/.test(text) ? `127.0.0.1:${text}` : text.replace(/^\*?(?=:\d+$)/, anyHost));
}

async function refreshable<T>({ refreshers }: Loading, load: (isReplacement: boolean) => Promise<T>): Promise<() => T> {
  let current = await load(false);
  refreshers.push(async () => void (current = await load(true)));
  return () => current;
}

async function readCredentials(
  loading: Loading,
  { values }: Located<TunnelValues>,
  source: Omit<CredentialSource, "password">,
  trust: TrustOptions,
): Promise<() => Promise<Credential[]>> {
  const file = values["password-file"];
  const password = { password: file === undefined ? loading.password : undefined, "password-file": file };
  const current = await refreshable(loading, (isReplacement) =>
    loadCredential(loading.platform, { ...source, password }, trust, isReplacement),
  );
  return async () => [current()];
}

async function readAlgorithms({ values, blame }: Located<TunnelValues>, side: "in" | "out"): Promise<TlsOptions> {
  const [flag, groupList] = [`${side}-tls-versions` as const, values[`${side}-groups`]];
  const versions = await blame(flag, () => parseTlsVersions(flag, values[flag]));
  const pskModes = values["no-psk-ke"] ? (["psk_dhe_ke"] as const) : undefined;
  const groups = groupList === undefined ? undefined : splitList(groupList);
  const options = { versions, groups, pskModes, profile: await profileFor({ versions, legacy: values.legacy }) };
  if (groups) await blame(`${side}-groups`, () => resolvePolicy(options, modern));
  return options;
}

async function readClientChecks(
  loading: Loading,
  { values, blame }: Located<TunnelValues>,
  trust: TrustOptions,
): Promise<Partial<TlsServerOptions>> {
  const { platform } = loading;
  const rulesPath = values["client-certificates-file"];
  const isRequired = values["require-client-certificate"] || rulesPath !== undefined;
  if (!isRequired && !values["request-client-certificate"]) {
    if (values["client-roots"].length > 0)
      throw usageError("--client-roots needs --require-client-certificate, or rules.");
    return {};
  }
  const named =
    values["client-roots"].length > 0
      ? await blame("client-roots", () => readCertificateFiles(platform, values["client-roots"]))
      : trust.roots;
  const roots = named ?? (await findInStores(platform, { store: "root" })).map(({ certificate }) => certificate);
  if (roots.length === 0 && rulesPath === undefined)
    throw usageError("Name the clients' CAs with --client-roots. The built-in roots would let anybody in.");
  const rules =
    rulesPath === undefined
      ? undefined
      : await blame("client-certificates-file", () =>
          refreshable(loading, () => readInput(platform, rulesPath, parseClientRules)),
        );
  return {
    clientCertificates: isRequired ? "require" : "request",
    // Pins and waivers are about the server. They must not also let clients in.
    trust: {
      ...trust,
      roots,
      pins: undefined,
      dangerouslyIgnore: usesOutboundTls(values) ? undefined : trust.dangerouslyIgnore,
    },
    acceptPeer: rules && ((peer) => rules()(peer)),
  };
}

function protocolsOf(values: TunnelValues): [inward: Protocol, outward: Protocol] {
  const inward =
    parseChoice("in-protocol", values["in-protocol"], PROTOCOLS) ??
    (values.certificate === undefined ? "PLAIN" : "TLS");
  const hints = [
    values["out-tls-versions"],
    values["out-groups"],
    values["sni-override"],
    values["out-client-certificate"],
  ];
  const wantsTls = !usesTls(inward) || hints.some((hint) => hint !== undefined);
  const outward =
    parseChoice("out-protocol", values["out-protocol"], PROTOCOLS) ??
    (isHttp(inward) ? (wantsTls ? "HTTPS" : "HTTP") : wantsTls ? "TLS" : "PLAIN");
  if (!usesTls(outward) && hints.some((hint) => hint !== undefined)) {
    throw usageError(`--out-protocol ${outward} has no TLS, so the outbound TLS settings would go unused.`);
  }
  return [inward, outward];
}

function usesOutboundTls(values: TunnelValues): boolean {
  return usesTls(protocolsOf(values)[1]);
}

async function readInboundTls(
  loading: Loading,
  settings: Located<TunnelValues>,
  trust: TrustOptions,
): Promise<TlsServerOptions | undefined> {
  const { values, blame } = settings;
  const checks = await readClientChecks(loading, settings, trust);
  if (values.certificate === undefined) {
    if (checks.clientCertificates || values["in-tls-versions"] || values["in-groups"])
      throw usageError("The inbound TLS settings need --certificate.");
    return undefined;
  }
  // A whole store stands for its certificate for the tunnel's name.
  const name = splitList(values["server-names"])
    .find((each) => each !== "*")
    ?.replace("*", "any");
  const isWholeStore =
    name && (await blame("certificate", () => parseStoreReference(values.certificate ?? "")))?.name === "";
  const source = {
    cert: isWholeStore ? values.certificate.replace(/[/\\]?$/, `/${name}`) : values.certificate,
    key: values["certificate-key-path"],
    chain: values["certificate-chain"],
    role: "server",
  } as const;
  const credentials = await blame("certificate", () => readCredentials(loading, settings, source, trust));
  return {
    ...(await readAlgorithms(settings, "in")),
    trust,
    ...checks,
    credentials,
    ticketKeys: loading.ticketKeys,
  };
}

async function readOutboundTls(
  loading: Loading,
  settings: Located<TunnelValues>,
  trust: TrustOptions,
): Promise<Tunnel["out"]["tls"]> {
  const { values, blame } = settings;
  const [cert, key] = [values["out-client-certificate"], values["out-client-certificate-key-path"]];
  const credentials =
    cert === undefined
      ? undefined
      : await blame("out-client-certificate", () =>
          readCredentials(loading, settings, { cert, key, role: "client" }, trust),
        );
  return { ...(await readAlgorithms(settings, "out")), trust, host: values["sni-override"], credentials };
}

async function loadTunnel(loading: Loading, settings: Located<TunnelValues>): Promise<Tunnel> {
  const { values, blame } = settings;
  const inAt =
    values.in?.toLowerCase() === "stdio"
      ? loading.platform.process.stdio
      : await blame("in", () => parsePlace("in", values.in));
  const outAt = await blame("out", () => parsePlace("out", values.out));
  const [inward, outward] = protocolsOf(values);
  const host = values["http-host-override"];
  if (host !== undefined && !/^[!-~]+$/.test(host)) throw usageError(`--http-host-override cannot be ${quote(host)}.`);
  const trust = await readTrustOptions(loading.platform, values);
  return {
    id: values.id ?? "1",
    in: {
      at: inAt,
      protocol: inward,
      serverNames: splitList(values["server-names"]),
      tls: await readInboundTls(loading, settings, trust),
    },
    out: {
      at: outAt,
      protocol: outward,
      tls: usesTls(outward) ? await readOutboundTls(loading, settings, trust) : undefined,
    },
    http: {
      host,
      realIp: values["http-x-real-ip"],
      forwardedFor: values["http-x-forwarded-for"],
      clientCertificate: values["http-x-ssl-cert"],
    },
  };
}

export async function loadTunnels(loading: Loading, all: readonly Located<TunnelValues>[]): Promise<Tunnel[]> {
  const tunnels: Tunnel[] = [];
  for (const settings of all) {
    await settings.blame(undefined, async () => {
      const tunnel = await loadTunnel(loading, settings);
      checkTunnel(tunnel, tunnels);
      tunnels.push(tunnel);
    });
  }
  return tunnels;
}
