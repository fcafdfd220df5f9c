import { parseAddress } from "../../base/address.ts";
import { parseChoice, parseInteger, splitList, usageError } from "../../settings/flags.ts";
import { print, printJson } from "../../settings/io.ts";
import { readTlsOptions, TLS_FLAGS } from "../../settings/tls.ts";
import { readCertificateFiles, readTrustOptions, TRUST_FLAGS } from "../../settings/trust.ts";
import { PURPOSES } from "../../x509/options.ts";
import { validate } from "../../x509/validate.ts";
import { defineCommand, JSON_FLAG } from "../command.ts";
import { PROXY_FLAG } from "../reach-flags.ts";
import { describeValidation, validationAsJson } from "../validation-report.ts";

export const command = defineCommand({
  summary: "Validate a certificate chain, with revocation.",
  operands: "[FILE]",
  flags: {
    connect: { value: "HOST:PORT", help: "In place of FILE, check what this TLS server presents." },
    host: { value: "NAME|IP", help: "The leaf must be for this host." },
    email: { value: "ADDRESS", help: "The leaf must be for this mailbox." },
    purpose: {
      value: "PURPOSE",
      help: "server (with --host), client, email (with --email), code, or any (otherwise).",
    },
    ...TRUST_FLAGS,
    "max-depth": { value: "N", help: "The most intermediates that are not self-issued (10)." },
    policy: { value: "OID", repeat: true, help: "An acceptable policy, where an explicit one is required." },
    "explicit-policy": { help: "Require an acceptable policy." },
    "inhibit-mapping": { help: "Do not follow policy mappings." },
    "inhibit-any": { help: "Do not let anyPolicy stand for other policies." },
    sni: { value: "NAME", help: "With --connect, the name to ask for, if it is not the host." },
    ...PROXY_FLAG,
    ...TLS_FLAGS,
    ...JSON_FLAG,
  },
  details: "FILE holds the leaf and any intermediates, in any order, as PEM, DER, base64 or PKCS#7.",
  example: "lichen verify chain.pem --host pay.example.org",
  async run({ platform, flags, operands }) {
    if (operands.length !== (flags.connect === undefined ? 1 : 0)) throw usageError("Give either FILE or --connect.");
    const options = {
      host: flags.host,
      email: flags.email,
      purpose: parseChoice("purpose", flags.purpose, PURPOSES),
      maxDepth: parseInteger("max-depth", flags["max-depth"]),
      policies: splitList(flags.policy),
      requireExplicitPolicy: flags["explicit-policy"],
      inhibitPolicyMapping: flags["inhibit-mapping"],
      inhibitAnyPolicy: flags["inhibit-any"],
      ...(await readTrustOptions(platform, flags)),
    };
    const { result, info } =
      flags.connect === undefined
        ? { result: await validate(platform, await readCertificateFiles(platform, operands), options), info: undefined }
        : await (
            await import("../verify-connection.ts")
          ).verifyConnection(
            platform,
            parseAddress(flags.connect, 443),
            { ...(await readTlsOptions(platform, flags)), serverName: flags.sni, proxy: flags.proxy },
            options,
          );
    const tls = info && { version: info.version, suite: info.suite, group: info.group };
    const summary = tls ? `\nConnected with ${Object.values(tls).filter(Boolean).join(", ")}.` : "";
    await (flags.json
      ? printJson(platform, { ...validationAsJson(result), tls })
      : print(platform, describeValidation(result) + summary));
    return result.valid ? 0 : 1;
  },
});
