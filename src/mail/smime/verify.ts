// RFC 8551 §3.5, and the check of the sender in RFC 8550 §3.
import { isLichenError, LichenError } from "../../base/errors.ts";
import { Pipe } from "../../base/pipe.ts";
import { type Content, readAll, type Sink } from "../../base/streams.ts";
import { quote } from "../../base/text.ts";
import { CONTENT_TYPES } from "../../cms/message.ts";
import type { SignatureProblemCode } from "../../cms/signer-info.ts";
import { type SignerResult, verify, VERIFY_OPTIONS, type VerifyOptions, type VerifyResult } from "../../cms/verify.ts";
import { matchesEmail } from "../../x509/identity.ts";
import { flattenTrust } from "../../x509/option-checks.ts";
import type { ValidationPlatform } from "../../x509/options.ts";
import { contentOf, type Entity, partsOf } from "../mime/entity.ts";
import { mailboxesIn } from "../mime/envelope.ts";
import { type Field, firstValue, valuesOf } from "../mime/fields.ts";
import { type Rereadable, rereadable, withMessage } from "../mime/input.ts";
import { lfToCrlf, recode } from "../mime/recode.ts";
import { type Layer, readLayer } from "./inspect.ts";
import { isClearSigned, unwrap } from "./layers.ts";

export interface VerifyMessageOptions extends Omit<VerifyOptions, "content" | "contentType" | "host" | "output"> {
  /** Gets the message without its signature, before the verdict. Use none of it unless the result is valid. */
  readonly output?: Sink;
  /** The most to hold of a message that can be read only once. The default is 32 MiB. */
  readonly maxBytes?: number;
}

export interface VerificationProblem {
  readonly code: SignatureProblemCode | "not-signed" | "partly-signed" | "encrypted" | "wrong-sender";
  /** Safe to print. */
  readonly message: string;
}

export interface MessageVerification {
  /** All the content is signed, every signer is valid, and one of them is for the From address. */
  readonly valid: boolean;
  /** Those of the message as a whole. Each signer has its own. */
  readonly problems: readonly VerificationProblem[];
  readonly signers: readonly SignerResult[];
}

const UNSIGNED = {
  none: { code: "not-signed", message: "The message is not signed with S/MIME." },
  "partly-signed": { code: "partly-signed", message: "The message has content that its signature does not cover." },
  encrypted: { code: "encrypted", message: "The message is encrypted. Decrypt it first." },
} as const;

const refusal = (problem: VerificationProblem): MessageVerification => ({
  valid: false,
  problems: [problem],
  signers: [],
});

/** In quotes and comments too, which not all programs heed. Too much white space to look past counts as "=". */
const BOUNDARY_NAME = /[^\w-]boundary(?:\*\d{1,9})?(?="?(?:\s{0,99}[*=(]|\s{100}))/gi;

/** Programs differ on which of two boundaries counts, and some undo an encoding that RFC 2045 §6.4 forbids here. */
function hasAmbiguousParts({ fields, encoding }: Entity): boolean {
  // The sections of RFC 2231 §3 make one.
  const names = firstValue(fields, "content-type")?.match(BOUNDARY_NAME) ?? [];
  const isOne = names.length === 1 || names.every((name, index) => name.endsWith(`*${index}`));
  return !isOne || encoding === "base64" || encoding === "quoted-printable";
}

/** Whether another mail program could show other content, or another sender, than is checked here. */
function isAmbiguous(message: Entity): boolean {
  const isRepeated = (key: string): boolean => valuesOf(message.fields, key).length > 1;
  if (!message.isClean || ["content-type", "content-transfer-encoding", "from"].some(isRepeated)) return true;
  return isClearSigned(message) && hasAmbiguousParts(message);
}

/** Pins and custom validators pass over names, so this does not leave the check to them. */
export function senderProblems(
  fields: readonly Field[],
  signers: readonly SignerResult[],
  { email, dangerouslySkipCertificates, dangerouslyIgnore }: VerifyMessageOptions,
): VerificationProblem[] {
  const certificates = signers.flatMap(({ certificate }) => certificate ?? []);
  if (dangerouslySkipCertificates || dangerouslyIgnore?.includes("wrong-name") || certificates.length === 0) return [];
  const claimed = [
    ...mailboxesIn(fields, "from").map(({ address }) => address),
    ...(email === undefined ? [] : [email]),
  ];
  if (claimed.length === 0) return [{ code: "wrong-sender", message: "The message has no From address to check." }];
  const stranger = claimed.find((address) => !certificates.some((certificate) => matchesEmail(certificate, address)));
  if (stranger === undefined) return [];
  const known = certificates.flatMap(({ emailAddresses }) => emailAddresses.map(quote)).join(", ") || "no address";
  return [
    { code: "wrong-sender", message: `The message should be from ${quote(stranger)}, but is signed for ${known}.` },
  ];
}

function checkLayer(
  platform: ValidationPlatform,
  message: Content,
  layer: Layer,
  options: VerifyOptions,
): Promise<VerifyResult> {
  return withMessage(message, async (entity) => {
    if (layer.kind !== "clear-signed") return verify(platform, contentOf({ problems: [] }, entity), options);
    const part = await partsOf(entity)?.nextPart();
    const written = part ? readAll(part) : [];
    const content = layer.hasBareLineFeeds ? recode(written, lfToCrlf()) : written;
    return verify(platform, layer.signature, { ...options, content });
  }).catch((error: unknown) => {
    // The options were checked before, so it is the message that has its content in the wrong place.
    if (!isLichenError(error, "invalid-argument")) throw error;
    throw new LichenError("malformed", "The signature is not of the kind that the message's type says.", {
      cause: error,
    });
  });
}

/** Bare line feeds mean a file saved that way, unless the signature is for the bytes just as they are. */
async function settleLineEnds(
  platform: ValidationPlatform,
  open: () => Content,
  layer: Layer,
  options: VerifyOptions,
): Promise<Layer> {
  if (layer.kind !== "clear-signed" || !layer.hasBareLineFeeds) return layer;
  const original = { ...layer, hasBareLineFeeds: false };
  const trial = await checkLayer(platform, open(), original, { ...options, dangerouslySkipCertificates: true });
  return trial.valid ? original : layer;
}

/** Checks the outermost signature, its certificates and the From address. It throws only when it could not run. */
export async function verifyMessage(
  platform: ValidationPlatform,
  message: Rereadable,
  asked: VerifyMessageOptions = {},
): Promise<MessageVerification> {
  const options = flattenTrust("verifyMessage", asked, VERIFY_OPTIONS);
  const { output, purpose = "email" } = options;
  const checks = { ...options, purpose, contentType: CONTENT_TYPES.data, output: undefined };
  const open = await rereadable(message, options.maxBytes);
  const [head, found] = await withMessage(
    open(),
    async (entity) => [entity, await readLayer(platform, entity)] as const,
  );
  if (found.kind !== "clear-signed" && found.kind !== "opaque") return refusal(UNSIGNED[found.kind]);
  if (isAmbiguous(head)) return refusal({ code: "malformed", message: "The header can be read in more than one way." });
  const layer = await settleLineEnds(platform, open, found, checks);

  let fields = head.fields;
  const signed = new Pipe();
  const unwrapping = (async () => {
    const chunks = unwrap(head.fields, readAll(signed), (inner) => (fields = [...head.fields, ...inner]));
    for await (const chunk of chunks) await output?.write(chunk);
  })();
  unwrapping.catch((error: Error) => signed.destroy(error));
  const checking = checkLayer(platform, open(), layer, { ...checks, output: signed }).finally(() => signed.end());
  // Neither may still be writing once this has thrown.
  await Promise.allSettled([checking, unwrapping]);
  const result = await checking;
  await unwrapping;

  const problems = [...result.problems, ...senderProblems(fields, result.signers, options)];
  return { valid: result.valid && problems.length === 0, problems, signers: result.signers };
}
