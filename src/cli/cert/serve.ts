import { formatAddress } from "../../base/address.ts";
import { createCanceller } from "../../base/cancel.ts";
import { messageOf } from "../../base/errors.ts";
import { MINUTE } from "../../base/time.ts";
import { serveEst } from "../../enrol/server/serve.ts";
import type { Platform } from "../../hal/platform.ts";
import { CREDENTIAL_FLAGS, readCredential } from "../../settings/credentials.ts";
import { parseInteger } from "../../settings/flags.ts";
import { printMessage } from "../../settings/io.ts";
import { readCertificateFiles } from "../../settings/trust.ts";
import { nameOf } from "../../x509/certificate.ts";
import { leafOf } from "../../x509/chain.ts";
import type { Credential } from "../../x509/credential.ts";
import { defineCommand } from "../command.ts";
import { CA_FLAGS } from "./files.ts";

const REREAD_MS = MINUTE;

/** Gives what `read` does, read again when it is a minute old. If that fails, the last one stays in use. */
async function following(
  platform: Platform,
  read: (from: Platform) => Promise<Credential>,
): Promise<() => Promise<Credential>> {
  const unattended = { ...platform, process: { ...platform.process, readSecret: async () => undefined } };
  let [credential, readAt] = [await read(platform), platform.clock.monotonic()];
  return async () => {
    if (platform.clock.monotonic() - readAt < REREAD_MS) return credential;
    readAt = platform.clock.monotonic();
    try {
      credential = await read(unattended);
    } catch (error) {
      await printMessage(platform, `${messageOf(error)} The old certificate stays in use.`);
    }
    return credential;
  };
}

export const command = defineCommand({
  summary: "Enrol devices by EST, and serve the CA's CRL and OCSP on the same port.",
  flags: {
    listen: { value: "HOST:PORT", required: true, help: "Where to listen." },
    ...CA_FLAGS,
    ca: { ...CA_FLAGS.ca, required: true },
    "other-ca": {
      value: "FILE",
      repeat: true,
      help: "The CA's certificate for its former or its next key. Devices learn of it, and may renew under it.",
    },
    cert: { value: "FILE", required: true, help: "The server's own certificate, for TLS." },
    key: CREDENTIAL_FLAGS.key,
    name: {
      value: "RULE",
      repeat: true,
      required: true,
      help: 'What a device may ask for: "till-*", "*.example.org", "O=Plant".',
    },
    "factory-roots": { value: "FILE", repeat: true, help: "Take a certificate under these as a first proof." },
    days: { value: "N", help: "The life of a device's certificate (90)." },
    origin: { value: "URL", help: "How others reach the CRL and OCSP. The default is http, to the server's name." },
  },
  details: 'Make tokens with "lichen cert token", and revoke with "lichen cert revoke". Both count at once.',
  example: 'lichen cert serve --listen 0.0.0.0:8443 --ca ca.pem --cert server.pem --name "*.tills.example.org"',
  async run({ platform, flags }) {
    const { signal, abort } = createCanceller();
    const issuer = await readCredential(platform, { cert: flags.ca, key: flags["ca-key"] }, flags);
    const log = (text: string): void => void printMessage(platform, text);
    const { address, finished } = await serveEst(platform, flags.listen, {
      issuer,
      otherIssuers: await readCertificateFiles(platform, flags["other-ca"]),
      credential: await following(platform, (from) => readCredential(from, flags, flags)),
      names: flags.name,
      factoryRoots: await readCertificateFiles(platform, flags["factory-roots"]),
      days: parseInteger("days", flags.days, 1, 36_500),
      origin: flags.origin,
      signal,
      onIssued: (certificate) => log(`Issued the serial ${certificate.serialNumber} to ${nameOf(certificate)}.`),
      onError: (error, remote) => log(`${remote ? `${formatAddress(remote)}: ` : ""}${messageOf(error)}`),
    });
    for (const name of ["SIGINT", "SIGTERM"] as const) platform.process.onSignal(name, () => abort());
    log(`Serving ${nameOf(leafOf(issuer))} on https://${address ? formatAddress(address) : flags.listen}/`);
    await finished;
  },
});
