import { writePem } from "../../asn1/pem.ts";
import { encodeLatin1 } from "../../base/text.ts";
import { formatTime, parseIsoTime } from "../../base/time.ts";
import { readCredential } from "../../settings/credentials.ts";
import {
  type Flags,
  type FlagValues,
  parseChoice,
  parseChoices,
  parseInteger,
  splitList,
  usageError,
} from "../../settings/flags.ts";
import { givenPassword, PASSWORD_FLAGS, printJson, printMessage, readInput } from "../../settings/io.ts";
import { type Certificate, nameOf } from "../../x509/certificate.ts";
import { formatGeneralName } from "../../x509/general-name.ts";
import { intermediatesOf, issueCertificate, issueCredential } from "../../x509/issuing/certificate.ts";
import { CERTIFICATE_KINDS, type ProfileOptions } from "../../x509/issuing/extensions.ts";
import { Ledger } from "../../x509/issuing/ledger.ts";
import { createRequest, readRequest } from "../../x509/issuing/request.ts";
import { KEY_USAGES } from "../../x509/profile.ts";
import { defineCommand, JSON_FLAG } from "../command.ts";
import { writeOutput } from "../output.ts";
import { readSigningOptions, SIGNING_FLAGS } from "../signing-flags.ts";
import * as files from "./files.ts";

const PROFILE_FLAGS = {
  kind: { value: "KIND", required: true, help: "root, intermediate, server, client, email, code or ocsp." },
  days: { value: "N", help: "How long it is valid: 20 years for a root, 10 for an intermediate, and else 825 days." },
  "not-before": { value: "TIME", help: "When it becomes valid. The default is an hour ago." },
  "not-after": { value: "TIME", help: "When it expires." },
  serial: { value: "HEX", help: "The default is random." },
  "key-usage": { value: "LIST", repeat: true, help: "In place of the kind's: digitalSignature, keyEncipherment, ..." },
  "extended-usage": {
    value: "LIST",
    repeat: true,
    help: "In place of the kind's: server, client, email, code, or OIDs.",
  },
  "crl-url": { value: "URL", repeat: true, help: "Where the CA's CRL is published." },
  "ocsp-url": { value: "URL", repeat: true, help: "Where the CA's OCSP responder is." },
  "issuer-url": { value: "URL", repeat: true, help: "Where the CA's certificate is published." },
  policy: { value: "OID", repeat: true, help: "A certificate policy." },
  "path-length": { value: "N", help: "For a CA: how many more CAs may stand below it." },
  permit: { value: "TYPE:NAME", repeat: true, help: "For a CA: dns:example.org, ip:10.0.0.0/8, email:, uri: or dn:." },
  exclude: { value: "TYPE:NAME", repeat: true, help: "For a CA: names that it may not certify." },
} as const satisfies Flags;

export const parseDate = (text: string | undefined): Date | undefined =>
  text === undefined ? undefined : new Date(parseIsoTime(text));
const unlessEmpty = <T>(list: T[]): T[] | undefined => (list.length > 0 ? list : undefined);

function readProfile(flags: FlagValues<typeof PROFILE_FLAGS>, hasIssuer: boolean): ProfileOptions {
  const kind = parseChoice("kind", flags.kind, ["root", "intermediate", ...CERTIFICATE_KINDS] as const);
  if (kind === "root" && hasIssuer) throw usageError("A root signs itself, so it takes no --ca.");
  if (kind === "intermediate" && !hasIssuer) throw usageError("An intermediate needs --ca FILE.");
  return {
    kind: kind === "root" || kind === "intermediate" ? "ca" : kind,
    keyUsage: unlessEmpty(parseChoices("key-usage", flags["key-usage"], KEY_USAGES)),
    extendedUsage: unlessEmpty(splitList(flags["extended-usage"])),
    crlUrls: flags["crl-url"],
    ocspUrls: flags["ocsp-url"],
    issuerUrls: flags["issuer-url"],
    policies: splitList(flags.policy),
    maxPathLength: parseInteger("path-length", flags["path-length"]),
    permit: flags.permit,
    exclude: flags.exclude,
  };
}

function describeIssued(certificate: Certificate): string {
  const names = certificate.profile.altNames.map(formatGeneralName).join(", ");
  return `Issued ${nameOf(certificate)}${names && ` for ${names}`}: serial ${certificate.serialNumber}, until ${formatTime(certificate.notAfter)}.`;
}

export const issue = defineCommand({
  summary: "Issue a certificate: self-signed, or from a CA.",
  flags: {
    ...PROFILE_FLAGS,
    ...files.IDENTITY_FLAGS,
    request: { value: "FILE", help: "Certify this request's key. Its subject and names apply unless you give any." },
    ...files.CA_FLAGS,
    ...SIGNING_FLAGS,
    ...files.OUTPUT_FLAGS,
    ...JSON_FLAG,
  },
  details:
    "With --ca, --password opens the CA and never protects the output, so it cannot reach a device by mistake.\n" +
    "The CA's records are kept in the state folder, for lichen cert crl and respond.",
  example: "lichen cert issue --kind server --host till-7.example.org --ca ca.pem --out till.pem --key-out till.key",
  async run({ platform, flags }) {
    const names = files.readNames(flags);
    const options = {
      ...readProfile(flags, flags.ca !== undefined),
      ...readSigningOptions(flags),
      days: parseInteger("days", flags.days, 1),
      notBefore: parseDate(flags["not-before"]),
      notAfter: parseDate(flags["not-after"]),
      serial: flags.serial,
    };
    if (flags.request !== undefined && (flags.ca === undefined || (flags.key ?? flags["key-type"]) !== undefined)) {
      throw usageError("A request needs --ca, and brings its own key.");
    }
    if (flags.ca === undefined && flags["ca-key"] !== undefined) throw usageError("--ca-key needs --ca.");
    await files.refuseExisting(platform, flags);
    const issuer =
      flags.ca === undefined
        ? undefined
        : await readCredential(platform, { cert: flags.ca, key: flags["ca-key"] }, flags);
    const password =
      (await files.givenOutPassword(platform, flags)) ?? (issuer ? undefined : await givenPassword(platform, flags));

    let identity: files.Identity;
    if (issuer && flags.request !== undefined) {
      const asked = await readInput(platform, flags.request, (bytes) => readRequest(platform, bytes, options));
      const hasNames = names.hosts.length + names.emails.length + names.uris.length > 0;
      const chosen = { ...asked, ...(hasNames ? names : {}), subject: flags.subject ?? asked.subject };
      identity = {
        chain: [await issueCertificate(platform, { ...chosen, ...options, issuer }), ...intermediatesOf(issuer)],
      };
    } else {
      const key = await files.readOrMakeKey(platform, flags, options.allow);
      const { chain } = await issueCredential(platform, { ...names, ...options, issuer, key });
      const needsKey =
        flags.key === undefined ||
        flags["key-out"] !== undefined ||
        files.formatOf(flags) === "pfx" ||
        /^cert:/i.test(flags.out);
      identity = { chain, key: needsKey ? key : undefined };
    }
    const certificate = identity.chain[0]!;
    const ledger = issuer && new Ledger(platform, issuer.chain[0]!);
    if (flags.serial !== undefined && ledger && (await ledger.statusOf(flags.serial)) !== "unknown") {
      throw usageError(`The CA has used the serial ${certificate.serialNumber} already.`);
    }
    // A certificate that is out, but not on record, could never be revoked.
    await ledger?.record(certificate, options);
    await files.writeIdentity(platform, identity, flags, password);
    await (flags.json ? printJson(platform, certificate) : printMessage(platform, describeIssued(certificate)));
  },
});

export const request = defineCommand({
  summary: "Make a certificate request (PKCS #10), so that the key never leaves the device.",
  flags: {
    ...files.IDENTITY_FLAGS,
    ...PASSWORD_FLAGS,
    ...SIGNING_FLAGS,
    out: { value: "FILE", required: true, help: "Where to write the request: PEM, or DER if it ends in .der." },
    ...files.KEY_OUTPUT_FLAGS,
  },
  example: "lichen cert request --host till-7.example.org --key-out till.key --out till.csr",
  async run({ platform, flags }) {
    const options = { ...files.readNames(flags), ...readSigningOptions(flags) };
    const keyOut = flags["key-out"];
    if ((flags.key ?? keyOut) === undefined) throw usageError("Give --key FILE, or --key-out FILE for a new key.");
    await files.refuseExisting(platform, flags);
    const key = await files.readOrMakeKey(platform, flags, options.allow);
    const der = await createRequest(platform, { ...options, key });
    const password = (await files.givenOutPassword(platform, flags)) ?? (await givenPassword(platform, flags));
    if (keyOut !== undefined) await files.writeKey(platform, keyOut, key, flags, password);
    await writeOutput(
      platform,
      flags.out,
      /\.der$/i.test(flags.out) ? der : encodeLatin1(writePem("CERTIFICATE REQUEST", der)),
    );
  },
});
