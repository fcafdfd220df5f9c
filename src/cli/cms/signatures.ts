import { armorStream } from "../../asn1/pem-stream.ts";
import { isLichenError } from "../../base/errors.ts";
import { describeId } from "../../cms/certificate-id.ts";
import { sign as signContent } from "../../cms/sign.ts";
import { type SignerResult, verify as verifyMessage, type VerifyResult, verifyToFile } from "../../cms/verify.ts";
import { CREDENTIAL_FLAGS, readCredential } from "../../settings/credentials.ts";
import { parseChoice, usageError } from "../../settings/flags.ts";
import { inputError, print, printJson, streamInput } from "../../settings/io.ts";
import { readTrustOptions, TRUST_FLAGS } from "../../settings/trust.ts";
import { PURPOSES } from "../../x509/options.ts";
import { defineCommand, JSON_FLAG } from "../command.ts";
import { writeOutput } from "../output.ts";
import { readSigningOptions, SIGNING_FLAGS } from "../signing-flags.ts";
import { describeValidation, validationAsJson } from "../validation-report.ts";

export const MESSAGE_OUTPUT_FLAGS = {
  out: { value: "FILE", required: true, help: "Where to write the message, or - for standard output." },
  pem: { help: "Write PEM." },
} as const;

/** Makes a message that cannot be read the fault of its file. */
export function blameMessage(path: string): (error: unknown) => never {
  return (error) => {
    throw isLichenError(error, "malformed", "unsupported", "limit-exceeded") ? inputError(path, error) : error;
  };
}

export const sign = defineCommand({
  summary: "Sign a file of any size.",
  operands: "FILE",
  flags: {
    ...CREDENTIAL_FLAGS,
    "also-cert": {
      value: "FILE",
      repeat: true,
      help: "A further signer, with its key in the same file or in the store.",
    },
    detached: { help: "Leave the content out of the signature." },
    ...SIGNING_FLAGS,
    ...MESSAGE_OUTPUT_FLAGS,
  },
  example: "lichen cms sign report.csv --cert till.pfx --detached --out report.p7s",
  async run({ platform, flags, operands }) {
    const options = readSigningOptions(flags);
    const signers = [await readCredential(platform, flags, flags)];
    for (const cert of flags["also-cert"]) signers.push(await readCredential(platform, { cert }, flags));
    const message = signContent(platform, streamInput(platform, operands[0]!), {
      ...options,
      signers,
      detached: flags.detached,
    });
    await writeOutput(platform, flags.out, flags.pem ? armorStream("CMS", message) : message);
  },
});

export function describeSigner({ id, certificate, signatureProblems, validation }: SignerResult): string[] {
  return [
    `Signer: ${certificate?.subject.toString() || describeId(id)}`,
    ...(signatureProblems.length === 0
      ? ["Signature: good."]
      : signatureProblems.map(({ code, message }) => `Signature (${code}): ${message}`)),
    ...(certificate ? [`Certificate: ${validation ? describeValidation(validation) : "not checked."}`] : []),
  ];
}

function describe({ valid, problems, signers }: VerifyResult): string {
  const own = problems.map(({ code, message }) => `Problem (${code}): ${message}`);
  return [valid ? "Valid." : "Not valid.", ...own, ...signers.flatMap(describeSigner)].join("\n");
}

function asJson({ valid, problems, contentType, signers }: VerifyResult): object {
  const signerAsJson = ({
    valid,
    id,
    certificate,
    signingTime,
    signatureProblems,
    validation,
  }: SignerResult): object => ({
    ...{ valid, id, certificate, signingTime, signatureProblems },
    validation: validation && validationAsJson(validation),
  });
  return { valid, problems, contentType, signers: signers.map(signerAsJson) };
}

export const verify = defineCommand({
  summary: "Verify a signed message and its signers' certificates.",
  operands: "FILE",
  flags: {
    content: { value: "FILE", help: "What a detached signature is for." },
    out: { value: "FILE", help: "Write the content here, if the message is valid." },
    email: { value: "ADDRESS", help: "Each signer must be for this mailbox." },
    purpose: { value: "PURPOSE", help: "code, email, client, server, or any (the default)." },
    "signature-only": { help: "Dangerous. Do not check the certificates, so anyone can sign under any name." },
    ...TRUST_FLAGS,
    ...JSON_FLAG,
  },
  example: "lichen cms verify report.p7s --content report.csv --roots plant-ca.pem",
  async run({ platform, flags, operands }) {
    if (flags.out === "-") throw usageError("--out must be a file, since the verdict comes after the content.");
    const options = {
      ...(await readTrustOptions(platform, flags)),
      content: flags.content === undefined ? undefined : streamInput(platform, flags.content),
      email: flags.email,
      purpose: parseChoice("purpose", flags.purpose, PURPOSES),
      dangerouslySkipCertificates: flags["signature-only"],
    };
    const message = streamInput(platform, operands[0]!);
    const checking =
      flags.out === undefined
        ? verifyMessage(platform, message, options)
        : verifyToFile(platform, message, flags.out, options);
    const result = await checking.catch(blameMessage(operands[0]!));
    await (flags.json ? printJson(platform, asJson(result)) : print(platform, describe(result)));
    return result.valid ? 0 : 1;
  },
});
