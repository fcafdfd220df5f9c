import { isLichenError } from "../../base/errors.ts";
import { printable } from "../../base/text.ts";
import { formatTime } from "../../base/time.ts";
import { describeKey } from "../../crypto/keys/public-key.ts";
import { parseSignatureAlgorithm } from "../../crypto/signatures/signature.ts";
import { CREDENTIAL_FLAGS } from "../../settings/credentials.ts";
import { usageError } from "../../settings/flags.ts";
import { givenPassword, PASSWORD_FLAGS, print, printJson, printMessage } from "../../settings/io.ts";
import type { Certificate } from "../../x509/certificate.ts";
import { formatGeneralName } from "../../x509/general-name.ts";
import { EXTENDED_USAGES } from "../../x509/profile.ts";
import { defineCommand, JSON_FLAG } from "../command.ts";
import { readContents } from "./contents.ts";
import * as files from "./files.ts";

function orDamaged(read: () => string): string {
  try {
    return read();
  } catch (error) {
    if (isLichenError(error)) return "damaged";
    throw error;
  }
}

function factsOf(certificate: Certificate): Record<string, string | number | boolean | readonly string[] | undefined> {
  const { profile } = certificate;
  return {
    subject: certificate.subject.toString(),
    issuer: certificate.issuer.toString(),
    serialNumber: certificate.serialNumber,
    notBefore: formatTime(certificate.notBefore),
    notAfter: formatTime(certificate.notAfter),
    key: orDamaged(() => describeKey(certificate.publicKey)),
    signature: orDamaged(() => parseSignatureAlgorithm(certificate.signed.algorithm).name),
    isCa: certificate.isCa,
    maxPathLength: profile.basicConstraints?.maxPathLength,
    altNames: profile.altNames.map(formatGeneralName),
    keyUsage: profile.keyUsage,
    extendedUsage: profile.extendedUsage?.map(
      (oid) => Object.entries(EXTENDED_USAGES).find((pair) => pair[1] === oid)?.[0] ?? oid,
    ),
    policies: profile.policies,
    crlUrls: profile.crlPoints.flatMap(({ names }) => names ?? []).map(formatGeneralName),
    ocspUrls: profile.ocspLocations.map(formatGeneralName),
    issuerUrls: profile.issuerLocations.map(formatGeneralName),
    sha256: certificate.sha256,
    sha1: certificate.sha1,
    defect: certificate.defect,
  };
}

function describe(certificate: Certificate): string {
  const rows = Object.entries(factsOf(certificate)).map(
    ([name, value]) => [name, [value ?? []].flat().join(", ")] as const,
  );
  return rows.flatMap(([name, text]) => (text === "" ? [] : [`${`${name}:`.padEnd(15)}${printable(text)}`])).join("\n");
}

export const show = defineCommand({
  summary: "Show the certificates in a PEM, DER, PKCS #7 or PFX file, or at cert:/STORE/NAME.",
  operands: "FILE",
  flags: { ...PASSWORD_FLAGS, ...JSON_FLAG },
  example: "lichen cert show till.pfx --json",
  async run({ platform, flags, operands }) {
    const { certificates, hasPrivateKey } = await readContents(platform, operands[0]!, flags, { keys: false });
    if (flags.json) return printJson(platform, { certificates: certificates.map(factsOf), hasPrivateKey });
    return print(
      platform,
      [...certificates.map(describe), `It holds ${hasPrivateKey ? "a" : "no"} private key.`].join("\n\n"),
    );
  },
});

export const convert = defineCommand({
  summary: "Convert certificates and a key between PEM, DER, PFX and the store.",
  operands: "FILE",
  flags: {
    key: CREDENTIAL_FLAGS.key,
    ...PASSWORD_FLAGS,
    "no-key": { help: "Write the certificates alone." },
    name: { value: "TEXT", help: "The friendly name in a PFX." },
    ...files.OUTPUT_FLAGS,
  },
  details: "A PFX is written with --out-password, or else --password. A PEM key is encrypted only with --out-password.",
  example: "lichen cert convert till.pem --key till.key --out till.pfx --legacy --password-file secret.txt",
  async run({ platform, flags, operands }) {
    await files.refuseExisting(platform, flags);
    const { credentials, certificates, keys } = await readContents(platform, operands[0]!, flags, {
      keys: !flags["no-key"],
    });
    const isPfx = files.formatOf(flags) === "pfx";
    const password =
      (await files.givenOutPassword(platform, flags)) ?? (isPfx ? await givenPassword(platform, flags) : undefined);
    if (certificates.length === 0) {
      if (!keys[0] || flags["no-key"] || files.formatOf(flags) === "pfx" || /^cert:/i.test(flags.out))
        throw usageError("The file holds no certificate.");
      return files.writeKey(platform, flags.out, keys[0], flags, password);
    }
    const identity = flags["no-key"] ? undefined : credentials[0];
    if (identity && (keys.length > 1 || certificates.length > identity.chain.length)) {
      await printMessage(platform, "Only the first key and its own chain are written.");
    }
    const name = flags.name ?? identity?.name;
    return files.writeIdentity(
      platform,
      { chain: identity?.chain ?? certificates, key: identity?.key, name },
      flags,
      password,
    );
  },
});
