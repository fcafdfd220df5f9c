import { DerReader } from "../asn1/der-reader.ts";
import { LichenError } from "../base/errors.ts";
import type { Content } from "../base/streams.ts";
import { writeRange } from "../files/operations.ts";
import { replaceFile } from "../files/replace.ts";
import { createPacer } from "../net/timers.ts";
import { Certificate } from "../x509/certificate.ts";
import { orderChain } from "../x509/chain.ts";
import { flattenTrust } from "../x509/option-checks.ts";
import type { ValidateOptions, ValidationPlatform, Validator } from "../x509/options.ts";
import { inheritsParameters, workingKey } from "../x509/path/checks.ts";
import type { ValidationResult } from "../x509/result.ts";
import { storedCertificates } from "../x509/store/entries.ts";
import { validate } from "../x509/validate.ts";
import { type Attribute, onlyValue, SIGNING_TIME } from "./attributes.ts";
import { type CertificateId, describeId, identifies } from "./certificate-id.ts";
import { readSignedData, type ReadSignedDataOptions, type SignedData } from "./signed-data.ts";
import { checkSignature, type SignatureProblem, type SignerInfo } from "./signer-info.ts";

/** The options of `validate` apply to each signer's certificate. */
export interface VerifyOptions extends ValidateOptions, ReadSignedDataOptions {
  /** The OID that the content's type must be. */
  readonly contentType?: string;
  /** Asked for a signer's certificate that is not in the message, the options or the stores. */
  readonly findCertificate?: (id: CertificateId) => Promise<Certificate | undefined>;
  /** Adds the message's own CRLs to `crls`. The sender chose them, and may have chosen one from before a revocation. */
  readonly useEmbeddedCrls?: boolean;
  readonly validator?: Validator;
  /** Checks the signatures alone. Anyone can make a good one under any name. */
  readonly dangerouslySkipCertificates?: boolean;
}

export interface SignerResult {
  /** The signature is good, and so is the certificate. */
  readonly valid: boolean;
  readonly id: CertificateId;
  readonly certificate?: Certificate;
  /** Empty if the certificate's key signed this content. */
  readonly signatureProblems: readonly SignatureProblem[];
  /** Whether the certificate is to be trusted. Absent if it was not found, or skipped. */
  readonly validation?: ValidationResult;
  readonly attributes: readonly Attribute[];
  /** The signer's own claim. The certificate is not validated as of it. */
  readonly signingTime?: Date;
}

export interface VerifyResult {
  /** There is a signer, every signer is valid, and there are no problems. */
  readonly valid: boolean;
  /** Those of the message as a whole. */
  readonly problems: readonly SignatureProblem[];
  readonly signers: readonly SignerResult[];
  readonly contentType: string;
  /** All that the message carries, as with `crls`. Nothing signs them. */
  readonly certificates: readonly Certificate[];
  readonly crls: readonly Uint8Array[];
}

export const VERIFY_OPTIONS = "validator content contentType useEmbeddedCrls findCertificate";

/** A renewed certificate has the old one's key and key identifier, so a few are validated. */
const MAX_CANDIDATES = 3;
/** From each source. Each costs a check of the signature. */
const MAX_NAMESAKES = 16;

/** RFC 8551 §2.6: strangers may share a key identifier, so the search goes on until a key fits the signature. */
async function findCandidates(
  platform: ValidationPlatform,
  id: CertificateId,
  known: readonly Certificate[],
  fits: (certificate: Certificate) => boolean,
  options: VerifyOptions,
): Promise<Certificate[]> {
  const sources = [
    async () => known,
    ...(["my", "ca", "root"] as const).map((store) => () => storedCertificates(platform, store)),
    async () => [(await options.findCertificate?.(id)) ?? []].flat(),
  ];
  const namesakes: Certificate[] = [];
  const pace = createPacer(platform.clock, options.signal);
  for (const source of sources) {
    const found = (await source()).filter((one) => identifies(id, one)).slice(0, MAX_NAMESAKES);
    await pace();
    const fitting = "issuer" in id ? found : found.filter(fits);
    if (fitting.length > 0) return fitting.slice(0, MAX_CANDIDATES);
    namesakes.push(...found);
  }
  return namesakes.slice(0, MAX_CANDIDATES);
}

function signingTimeOf({ attributes }: SignerInfo): Date | undefined {
  try {
    const value = onlyValue(attributes, SIGNING_TIME);
    return value && new Date(new DerReader(value, "signing time").time());
  } catch {
    // It decides nothing, so a sloppy one only goes unreported.
    return undefined;
  }
}

async function checkSigner(
  platform: ValidationPlatform,
  data: SignedData,
  info: SignerInfo,
  options: VerifyOptions,
): Promise<SignerResult> {
  const { validator = validate, ...wanted } = options;
  const { keyUsage = ["digitalSignature", "nonRepudiation"], roots = [], pins = [] } = options;
  const intermediates = [...data.certificates, ...(options.intermediates ?? [])];
  const known = [...intermediates, ...roots, ...pins.filter((pin) => pin instanceof Certificate)];
  const crls = [...(options.crls ?? []), ...(options.useEmbeddedCrls ? data.crls : [])];
  const common = { id: info.id, attributes: info.attributes, signingTime: signingTimeOf(info) };

  // The issuers matter only to a DSA key that inherits its parameters.
  const problemsWith = (
    certificate: Certificate,
    issuers = orderChain(certificate, known).slice(1),
  ): SignatureProblem[] =>
    checkSignature(platform, info, data, () => workingKey([certificate, ...issuers]), options.allow);
  const fits = (certificate: Certificate): boolean =>
    problemsWith(certificate).every(({ code }) => code === "content-changed" || code === "wrong-content-type");

  let best: SignerResult | undefined;
  for (const certificate of await findCandidates(platform, info.id, known, fits, options)) {
    const problemsAtOnce = inheritsParameters(certificate) ? undefined : problemsWith(certificate);
    // RFC 5019 §3.2: a signature that fails is no reason to call anybody.
    const offline = problemsAtOnce?.length ? true : options.offline;
    const validation = options.dangerouslySkipCertificates
      ? undefined
      : await validator(platform, certificate, { ...wanted, intermediates, keyUsage, crls, offline });
    const issuers = validation?.chain.slice(1).map((link) => link.certificate);
    const signatureProblems = problemsAtOnce ?? problemsWith(certificate, issuers);
    const valid =
      signatureProblems.length === 0 && (options.dangerouslySkipCertificates === true || validation?.valid === true);
    const result = { valid, ...common, certificate, signatureProblems, validation };
    if (valid) return result;
    if (!best || signatureProblems.length < best.signatureProblems.length) best = result;
  }
  const message = `The signer's certificate was not found: ${describeId(info.id)}.`;
  return best ?? { valid: false, ...common, signatureProblems: [{ code: "signer-not-found", message }] };
}

/** Checks each signature of a SignedData, and each signer's certificate. It throws only when it could not run. */
export async function verify(
  platform: ValidationPlatform,
  message: Content,
  asked: VerifyOptions = {},
): Promise<VerifyResult> {
  const options = flattenTrust("verify", asked, VERIFY_OPTIONS);
  const data = await readSignedData(platform, message, options);
  const { type: contentType, certificates, crls } = data;
  const pace = createPacer(platform.clock, options.signal);
  const signers: SignerResult[] = [];
  for (const info of data.signers) {
    await pace();
    signers.push(await checkSigner(platform, data, info, options));
  }
  const problems: SignatureProblem[] = [];
  if (signers.length === 0) problems.push({ code: "no-signers", message: "Nobody has signed the message." });
  if (contentType !== (options.contentType ?? contentType)) {
    problems.push({
      code: "wrong-content-type",
      message: `The content's type is ${contentType}, which was not asked for.`,
    });
  }
  const valid = problems.length === 0 && signers.every((signer) => signer.valid);
  return { valid, problems, signers, contentType, certificates, crls };
}

/** The same as `verify`, and writes the content to `path` if the result is valid. Otherwise `path` is as it was. */
export async function verifyToFile(
  platform: ValidationPlatform,
  message: Content,
  path: string,
  options: Omit<VerifyOptions, "output"> = {},
): Promise<VerifyResult> {
  const notValid = new LichenError("integrity-failed", "The message is not valid.");
  let result: VerifyResult | undefined;
  try {
    await replaceFile(platform, path, async (file) => {
      let position = 0;
      const write = async (bytes: Uint8Array): Promise<void> =>
        void (position = await writeRange(file, position, bytes));
      result = await verify(platform, message, { ...options, output: { write } });
      if (!result.valid) throw notValid;
    });
  } catch (error) {
    if (error !== notValid) throw error;
  }
  return result!;
}
