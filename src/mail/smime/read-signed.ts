// Takes off every layer, in whatever order the sender put them on (RFC 8551 §3.7).
import { isLichenError, LichenError } from "../../base/errors.ts";
import { Gatherer } from "../../base/gatherer.ts";
import { collect, type Content } from "../../base/streams.ts";
import type { DecryptOptions } from "../../cms/decrypt.ts";
import { type SignerResult, VERIFY_OPTIONS } from "../../cms/verify.ts";
import { flattenTrust } from "../../x509/option-checks.ts";
import type { ValidationPlatform } from "../../x509/options.ts";
import { DEFAULT_MAX_BYTES, withMessage } from "../mime/input.ts";
import { type Message, parseMessage, type ParseOptions } from "../mime/parse.ts";
import { decryptMessage } from "./encryption.ts";
import { type MessageVerification, senderProblems, verifyMessage, type VerifyMessageOptions } from "./verify.ts";

export type ReadSignedOptions = Omit<VerifyMessageOptions, "output"> & DecryptOptions & ParseOptions;

/** The content is within reach only of code that has looked at `valid`. */
export type SignedMessage = MessageVerification & { readonly encrypted: boolean } & (
    { readonly valid: true; readonly message: Message } | { readonly valid: false; readonly message?: undefined }
  );

const MAX_LAYERS = 6;

/**
 * CBC does not notice changes, so whoever can tell why a changed message failed can decrypt it piece by piece. Inside
 * encryption, every failure short of an intact signature therefore looks like this one.
 */
function unreadable(): SignedMessage {
  const message =
    "The encrypted message holds no intact signature: it is not signed, it was changed, or the key is wrong.";
  return { valid: false, problems: [{ code: "not-signed", message }], signers: [], encrypted: true };
}

function isSignatureIntact({ signers, problems }: MessageVerification): boolean {
  const isIntact = signers.length > 0 && signers.every(({ signatureProblems }) => signatureProblems.length === 0);
  return isIntact && problems.every(({ code }) => code === "wrong-sender");
}

/** What came out before a failure is kept, so that bad padding goes on to take a signature's time. */
async function decryptLayer(
  platform: ValidationPlatform,
  message: Uint8Array,
  options: DecryptOptions,
): Promise<{ bytes: Uint8Array; isWhole: boolean }> {
  const chunks = new Gatherer();
  try {
    for await (const chunk of decryptMessage(platform, message, options)) chunks.add(chunk);
    return { bytes: chunks.copy(), isWhole: true };
  } catch (error) {
    if (!isLichenError(error, "integrity-failed", "limit-exceeded")) throw error;
    return { bytes: chunks.copy(), isWhole: false };
  }
}

/** Decrypts, verifies and parses a message that fits in memory. It must be signed, and every signature valid. */
export async function readSignedMessage(
  platform: ValidationPlatform,
  message: Content,
  asked: ReadSignedOptions = {},
): Promise<SignedMessage> {
  const options = flattenTrust("readSignedMessage", asked, `${VERIFY_OPTIONS} credentials requireAuthenticated`);
  let bytes = await collect(message, options.maxBytes ?? DEFAULT_MAX_BYTES, "The message");
  let [encrypted, isWhole] = [false, true];
  /** The bytes came out of a decryption, and no signature has vouched for them since. */
  let isUnproven = false;
  const signers: SignerResult[] = [];
  const hideCause = (error: unknown): undefined => {
    if (!isUnproven || !isLichenError(error) || isLichenError(error, "cancelled", "power-cut")) throw error;
    return undefined;
  };
  for (let layers = 0; layers <= MAX_LAYERS; layers++) {
    const chunks = new Gatherer();
    const output = { write: async (chunk: Uint8Array) => chunks.add(chunk) };
    const result = await verifyMessage(platform, bytes, { ...options, output }).catch(hideCause);
    if (!result || !isWhole) return unreadable();
    const code = result.problems[0]?.code;
    if (result.valid) {
      signers.push(...result.signers);
      [bytes, isUnproven] = [chunks.copy(), false];
    } else if (code === "encrypted") {
      const decrypted = await decryptLayer(platform, bytes, options).catch(hideCause);
      if (!decrypted) return unreadable();
      ({ bytes, isWhole } = decrypted);
      encrypted = isUnproven = true;
    } else if (signers.length > 0 && (code === "not-signed" || code === "partly-signed")) {
      // Encryption inside the signature may have hidden another From.
      const problems = await withMessage(bytes, async ({ fields }) => senderProblems(fields, signers, options));
      if (problems.length > 0) return { valid: false, problems, signers, encrypted };
      return { valid: true, problems, signers, encrypted, message: await parseMessage(bytes, options) };
    } else {
      if (!isUnproven) return { ...result, valid: false, encrypted };
      // Its From is not signed, so quoting it would show whatever ciphertext somebody had moved there.
      const message = "The message is not signed for the sender that it names, or that was asked for.";
      const problems = result.problems.map(({ code }) => ({ code, message }));
      return isSignatureIntact(result) ? { ...result, problems, valid: false, encrypted } : unreadable();
    }
  }
  throw new LichenError("limit-exceeded", `The message has more than ${MAX_LAYERS} layers of S/MIME.`);
}
