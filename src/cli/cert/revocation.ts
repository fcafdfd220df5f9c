import { writePem } from "../../asn1/pem.ts";
import { formatAddress, parseAddress } from "../../base/address.ts";
import { createCanceller } from "../../base/cancel.ts";
import { LichenError, messageOf } from "../../base/errors.ts";
import { encodeLatin1 } from "../../base/text.ts";
import { DAY, formatTime, MINUTE } from "../../base/time.ts";
import { createEnrolmentToken } from "../../enrol/server/register.ts";
import type { Platform } from "../../hal/platform.ts";
import {
  CREDENTIAL_FLAGS,
  type PasswordFlags,
  readAnyCertificates,
  readCredential,
} from "../../settings/credentials.ts";
import { parseChoice, parseInteger, usageError } from "../../settings/flags.ts";
import { print, printMessage } from "../../settings/io.ts";
import { parseAllowances } from "../../settings/trust.ts";
import { type Certificate, nameOf } from "../../x509/certificate.ts";
import { issueCrl } from "../../x509/issuing/crl.ts";
import { Ledger } from "../../x509/issuing/ledger.ts";
import { checkResponder } from "../../x509/issuing/ocsp-responder.ts";
import { serveOcsp } from "../../x509/issuing/ocsp-server.ts";
import { findLeaf } from "../../x509/leaf.ts";
import { REVOCATION_REASONS } from "../../x509/result.ts";
import { defineCommand } from "../command.ts";
import { writeOutput } from "../output.ts";
import { readSigningOptions, SIGNING_FLAGS } from "../signing-flags.ts";
import { CA_FLAGS } from "./files.ts";
import { parseDate } from "./issue.ts";

const REQUIRED_CA = { ...CA_FLAGS, ca: { ...CA_FLAGS.ca, required: true } } as const;

async function readLeaf(platform: Platform, source: string, flags: PasswordFlags): Promise<Certificate> {
  return findLeaf(await readAnyCertificates(platform, source, flags));
}

export const record = defineCommand({
  summary: "Add certificates that the CA issued elsewhere to its records, so that OCSP knows them.",
  operands: "FILE...",
  flags: { ...REQUIRED_CA, allow: SIGNING_FLAGS.allow },
  example: "lichen cert record till-1.pem till-2.pem --ca ca.pem",
  async run({ platform, flags, operands }) {
    const ledger = new Ledger(platform, await readLeaf(platform, flags.ca, flags));
    for (const path of operands)
      await ledger.record(await readLeaf(platform, path, flags), { allow: parseAllowances(flags.allow) });
  },
});

export const token = defineCommand({
  summary: 'Make a one-time token with which a device enrols at "lichen cert serve".',
  flags: {
    name: { value: "RULE", repeat: true, help: "The names that it is for. Without it, any that the server allows." },
    days: { value: "N", help: "How long it can be used (7)." },
    ...REQUIRED_CA,
  },
  example: "lichen cert token --ca ca.pem --name till-7.tills.example.org",
  async run({ platform, flags }) {
    const options = { names: flags.name, days: parseInteger("days", flags.days, 1, 36_500) };
    await print(platform, await createEnrolmentToken(platform, await readLeaf(platform, flags.ca, flags), options));
  },
});

export const revoke = defineCommand({
  summary: "Mark a certificate as revoked in the CA's records.",
  operands: "[FILE]",
  flags: {
    serial: { value: "HEX", help: "In place of FILE." },
    reason: { value: "REASON", help: "keyCompromise, superseded, cessationOfOperation, certificateHold, ..." },
    at: { value: "TIME", help: "When it was revoked. The default is now." },
    release: { help: "End a certificateHold." },
    ...REQUIRED_CA,
    allow: SIGNING_FLAGS.allow,
  },
  details: "The responder answers by it at once. To publish it as a list, run lichen cert crl.",
  example: "lichen cert revoke till.pem --ca ca.pem --reason keyCompromise",
  async run({ platform, flags, operands: [path] }) {
    if ((path === undefined) === (flags.serial === undefined)) throw usageError("Give either FILE or --serial.");
    const options = {
      reason: parseChoice("reason", flags.reason, [...new Set(REVOCATION_REASONS)]),
      at: parseDate(flags.at),
    };
    const ledger = new Ledger(platform, await readLeaf(platform, flags.ca, flags));
    const certificate = path === undefined ? undefined : await readLeaf(platform, path, flags);
    if (certificate) await ledger.record(certificate, { allow: parseAllowances(flags.allow) });
    const serial = certificate?.serialNumber ?? flags.serial!;
    if (flags.release) return ledger.release(serial);
    if ((await ledger.statusOf(serial)) === "unknown")
      await printMessage(platform, "The CA has no record of this serial. Is it mistyped?");
    const { revokedAt, reason } = await ledger.revoke(serial, options);
    await printMessage(platform, `The serial ${serial} is revoked as of ${formatTime(revokedAt)} (${reason}).`);
  },
});

export const crl = defineCommand({
  summary: "Sign a CRL of all that the CA has revoked.",
  flags: {
    ...REQUIRED_CA,
    days: { value: "N", help: "Until the next update (7)." },
    number: { value: "N", help: "The least CRL number to use. The default is one more than the last." },
    empty: { help: "Go on although the state folder has no records of this CA." },
    ...SIGNING_FLAGS,
    out: { value: "FILE", required: true, help: "Where to write it: DER, or PEM if it ends in .pem." },
  },
  example: "lichen cert crl --ca ca.pem --out plant.crl",
  async run({ platform, flags }) {
    const options = readSigningOptions(flags);
    const nextUpdate = new Date(platform.clock.now() + DAY * (parseInteger("days", flags.days, 1, 36_500) ?? 7));
    const issuer = await readCredential(platform, { cert: flags.ca, key: flags["ca-key"] }, flags);
    const ledger = new Ledger(platform, issuer.chain[0]!);
    // An empty list made from the wrong folder would make every revoked certificate good again.
    if (!flags.empty && !(await ledger.exists())) {
      throw new LichenError(
        "not-found",
        `"${platform.stateFolder}" has no records of ${nameOf(issuer.chain[0]!)}. Check --state, or add --empty.`,
      );
    }
    const revoked = await ledger.revocations();
    const number = await ledger.nextCrlNumber(parseInteger("number", flags.number, 1, 1e14));
    const der = await issueCrl(platform, { ...options, issuer, revoked, number, nextUpdate });
    await writeOutput(platform, flags.out, /\.pem$/i.test(flags.out) ? encodeLatin1(writePem("X509 CRL", der)) : der);
    await printMessage(
      platform,
      `CRL ${number} lists ${revoked.length} revoked. Replace it before ${formatTime(nextUpdate)}.`,
    );
  },
});

export const respond = defineCommand({
  summary: "Answer OCSP requests over HTTP from the CA's records.",
  flags: {
    listen: { value: "HOST:PORT", required: true, help: "Where to listen." },
    ...REQUIRED_CA,
    cert: { value: "FILE", help: "Sign with this certificate of the kind ocsp. The CA's key is then not needed." },
    key: CREDENTIAL_FLAGS.key,
    minutes: { value: "N", help: "How long an answer is good for (60)." },
    ...SIGNING_FLAGS,
  },
  example: "lichen cert respond --ca ca.pem --listen 127.0.0.1:8080",
  async run({ platform, flags }) {
    const source = flags.cert === undefined ? { cert: flags.ca, key: flags["ca-key"] } : flags;
    const signer = await readCredential(platform, source, flags);
    const authority = flags.cert === undefined ? signer.chain[0]! : await readLeaf(platform, flags.ca, flags);
    const ledger = new Ledger(platform, authority);
    const validForMs = MINUTE * (parseInteger("minutes", flags.minutes, 1, 525_600) ?? 60);
    const options = {
      ...readSigningOptions(flags),
      authority,
      signer,
      validForMs,
      statusOf: (serial: bigint) => ledger.statusOf(serial),
    };
    checkResponder(options);

    const listener = await platform.network.listen(parseAddress(flags.listen));
    const { signal, abort } = createCanceller();
    for (const name of ["SIGINT", "SIGTERM"] as const) platform.process.onSignal(name, () => abort());
    await printMessage(platform, `Answering for ${nameOf(authority)} on http://${formatAddress(listener.address)}/`);
    await serveOcsp(platform, listener, {
      ...options,
      signal,
      onError: (error) => void printMessage(platform, messageOf(error)),
    });
  },
});
