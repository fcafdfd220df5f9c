import { chunksOf, collect, writeAll } from "../../base/streams.ts";
import { encodeUtf8, printable, quote } from "../../base/text.ts";
import { writeFile } from "../../files/operations.ts";
import { replaceFile } from "../../files/replace.ts";
import type { Platform } from "../../hal/platform.ts";
import type { HttpResponse } from "../../http/client.ts";
import { createHttpsClient, type HttpsTlsOptions } from "../../https/client.ts";
import { parseUrl } from "../../net/url.ts";
import { parseInteger, usageError } from "../../settings/flags.ts";
import { printJson, printMessage, streamInput } from "../../settings/io.ts";
import { readTlsOptions, TLS_FLAGS } from "../../settings/tls.ts";
import { readTrustOptions, TRUST_FLAGS } from "../../settings/trust.ts";
import { createFileSessionStore } from "../../tls/session-stores.ts";
import { CLIENT_CREDENTIAL_FLAGS, readClientCredentials } from "../client-credentials.ts";
import { defineCommand, JSON_FLAG } from "../command.ts";
import { REACH_FLAGS } from "../reach-flags.ts";

/** A smaller body is read first, so that it can follow a redirect. */
const MAX_HELD_BODY = 256 * 1024;

function parseHeaders(lines: readonly string[]): Record<string, string> {
  const headers: Record<string, string> = {};
  for (const line of lines) {
    const [, name, value] = /^([^:\s]+):[ \t]*(.*)$/s.exec(line) ?? [];
    // The line is not repeated, since it may hold a token.
    if (!name) throw usageError('--header needs the form "Name: value".');
    headers[name] = name in headers ? `${headers[name]}, ${value}` : value!;
  }
  return headers;
}

async function readBody(
  platform: Platform,
  path: string,
): Promise<{ body: Uint8Array | AsyncIterable<Uint8Array>; size?: number }> {
  const size = path === "-" ? undefined : (await platform.files.stat(path))?.size;
  const stream = streamInput(platform, path);
  return path !== "-" && (size ?? 0) <= MAX_HELD_BODY
    ? { body: await collect(stream, Infinity) }
    : { body: stream, size };
}

/** Returns its size. A download that fails leaves no file, and an old one as it was. */
async function saveBody(
  platform: Platform,
  { body }: HttpResponse,
  out: string | undefined,
  isDropped: boolean,
): Promise<number> {
  let size = 0;
  async function* counted(): AsyncGenerator<Uint8Array, void> {
    for await (const chunk of chunksOf(body)) {
      size += chunk.length;
      yield chunk;
    }
  }
  if (out !== undefined && out !== "-") await replaceFile(platform, out, counted());
  else await writeAll(isDropped ? { write: async () => {} } : platform.process.stdio, counted());
  return size;
}

export const command = defineCommand({
  summary: "Download over HTTPS or HTTP.",
  operands: "URL",
  flags: {
    out: { value: "FILE", short: "o", help: "Save the body here, and only if all of it arrives." },
    method: { value: "METHOD", short: "X", help: "GET, or POST with --data." },
    header: { value: "'NAME: VALUE'", short: "H", repeat: true, help: "A request header." },
    data: { value: "FILE", help: "Send this file, or - for standard input, as the body." },
    compressed: { help: "Ask for gzip, and undo it. Otherwise the body is saved as it is sent." },
    timeout: { value: "SECONDS", help: "How long the server may stall (60)." },
    "max-redirects": { value: "N", help: "How many redirects to follow (5)." },
    sni: { value: "NAME", help: "The name to ask for, if it is not the URL's host." },
    proxy: REACH_FLAGS.proxy,
    "certificate-name": {
      value: "NAME",
      help: "The name that the certificate must be for, if it is not the URL's host.",
    },
    ...TLS_FLAGS,
    ...CLIENT_CREDENTIAL_FLAGS,
    ...TRUST_FLAGS,
    "keep-session": { help: "Keep the TLS session in the state folder, and resume it next time." },
    "dangerously-log-keys": { value: "FILE", help: "Write the connection's secrets here, for Wireshark." },
    ...JSON_FLAG,
  },
  details: "A status other than 2xx exits with 1, and its body is not saved. With --json, the body goes only to --out.",
  example: "lichen fetch https://pay.example.org/rates.csv --out rates.csv",
  async run({ platform, flags, operands: [text] }) {
    const address = text!.includes("://") ? text! : `https://${text}`;
    const url = parseUrl(address);
    const keyLog: string[] = [];
    const keyLogPath = flags["dangerously-log-keys"];
    const shared = {
      ...(await readTlsOptions(platform, flags)),
      ...(flags["keep-session"] && { sessions: createFileSessionStore(platform) }),
      trust: await readTrustOptions(platform, flags),
      dangerouslyLogKeys: keyLogPath === undefined ? undefined : (line: string) => void keyLog.push(`${line}\n`),
    };
    // The certificate and the name are for this host, and do not follow a redirect to another.
    const own: HttpsTlsOptions = {
      certificateName: flags["certificate-name"],
      serverName: flags.sni,
      credentials: await readClientCredentials(platform, flags),
    };
    const { body, size } =
      flags.data === undefined ? { body: undefined, size: undefined } : await readBody(platform, flags.data);
    const request = {
      method: flags.method?.toUpperCase() ?? (body ? "POST" : "GET"),
      headers: { ...(size !== undefined && { "Content-Length": String(size) }), ...parseHeaders(flags.header) },
      body,
      timeoutMs: 1000 * (parseInteger("timeout", flags.timeout, 1, 86_400) ?? 60),
    };
    const client = createHttpsClient(platform, {
      tls: (host) => (host === url.host ? { ...shared, ...own } : shared),
      proxy: flags.proxy ?? shared.trust.proxy,
      gzip: flags.compressed,
      maxRedirects: parseInteger("max-redirects", flags["max-redirects"], 0, 100),
    });

    try {
      const response = await client.request(address, request);
      const { status, reason, headers } = response;
      const isSuccess = status >= 200 && status < 300;
      const bytes = isSuccess ? await saveBody(platform, response, flags.out, flags.json) : undefined;
      if (flags.json)
        await printJson(platform, { url: response.url, status, headers: Object.fromEntries(headers), bytes });
      if (!isSuccess) await printMessage(platform, `${printable(url.origin)} answered ${status} ${quote(reason)}.`);
      return isSuccess ? 0 : 1;
    } finally {
      await client.close();
      if (keyLogPath !== undefined)
        await writeFile(platform.files, keyLogPath, encodeUtf8(keyLog.join("")), { mode: 0o600 });
    }
  },
});
