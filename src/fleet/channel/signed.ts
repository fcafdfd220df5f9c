// A channel's documents are JSON inside CMS. Each names its format, so that no signature can serve for another kind.
import { joinBytes } from "../../base/bytes.ts";
import { isLichenError, LichenError } from "../../base/errors.ts";
import { collect } from "../../base/streams.ts";
import { sign, type SignOptions } from "../../cms/sign.ts";
import { verify, type VerifyResult } from "../../cms/verify.ts";
import { encodeRecord, parseRecord, type Unchecked } from "../../deploy/records.ts";
import { refuse } from "../../deploy/refusal.ts";
import type { Certificate } from "../../x509/certificate.ts";
import type { TrustOptions, ValidationPlatform } from "../../x509/options.ts";

export const MAX_DOCUMENT_BYTES = 256 * 1024;

type Format = "index" | "list of releases" | "change of anchors";

/** Its signatures are sound. Nothing is known yet of those who made them. */
export interface SignedDocument<T> {
  readonly fields: T;
  readonly signers: readonly Certificate[];
  readonly signer: Certificate;
  readonly signingTime?: Date;
  readonly enclosed: Pick<VerifyResult, "certificates" | "crls">;
}

export function signDocument(
  platform: ValidationPlatform,
  format: Format,
  fields: object,
  signing: SignOptions,
): Promise<Uint8Array> {
  const signed = sign(platform, encodeRecord({ format: `lichen ${format}`, ...fields }), signing);
  return collect(signed, MAX_DOCUMENT_BYTES, `The channel's ${format}`);
}

export async function openDocument<T>(
  platform: ValidationPlatform,
  format: Format,
  bytes: Uint8Array,
  isValid: (fields: Unchecked<T>) => boolean,
  { allow }: Pick<TrustOptions, "allow">,
): Promise<SignedDocument<T>> {
  const chunks: Uint8Array[] = [];
  const output = { write: async (chunk: Uint8Array) => void chunks.push(chunk) };
  const enclosed = await verify(platform, bytes, { output, allow, dangerouslySkipCertificates: true }).catch(
    (error: unknown) => {
      if (!isLichenError(error, "malformed", "invalid-argument")) throw error;
      throw refuse("unsigned", `The channel's ${format} is not a signed message. ${error.message}`);
    },
  );
  const signers = enclosed.signers.flatMap(({ certificate }) => certificate ?? []);
  const [signer] = signers;
  if (!enclosed.valid || !signer) throw refuse("altered", `The channel's ${format} does not match its signature.`);
  const fields = parseRecord<T & { format: string }>(joinBytes(chunks));
  if (fields?.format !== `lichen ${format}` || !isValid(fields))
    throw new LichenError(
      "malformed",
      `The channel's ${format} is not valid, or has a newer format than this Lichen reads.`,
    );
  return { fields: fields as T, signers, signer, signingTime: enclosed.signers[0]?.signingTime, enclosed };
}
