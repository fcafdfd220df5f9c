// Replacing a device's anchors, by statements that an old anchor and a new one have both signed with their own keys.
// No date counts here: a device that was off for years must still follow a statement by a root that has expired since.
import { decodeLatin1, encodeUtf8 } from "../../base/text.ts";
import type { SignOptions } from "../../cms/sign.ts";
import { type InstallPlatform, readAnchors } from "../../deploy/install.ts";
import { ANCHORS, pathIn, readRecord, type SlotPlatform } from "../../deploy/layout.ts";
import { isCount, isText, type Unchecked } from "../../deploy/records.ts";
import { refuse } from "../../deploy/refusal.ts";
import { replaceFile } from "../../files/replace.ts";
import { type Certificate, haveSameKey } from "../../x509/certificate.ts";
import { leafOf } from "../../x509/chain.ts";
import type { Credential } from "../../x509/credential.ts";
import { encodeCertificates } from "../../x509/issuing/certificate.ts";
import type { TrustOptions, ValidationPlatform } from "../../x509/options.ts";
import { readCertificates } from "../../x509/read.ts";
import { storedCertificates } from "../../x509/store/entries.ts";
import { openDocument, signDocument } from "./signed.ts";

interface Statement {
  /** The first replacement is 1. */
  readonly generation: number;
  /** The SHA-256 of the signer that stands for the old anchors. */
  readonly from: string;
  /** PEM. */
  readonly anchors: string;
}

const MAX_STATEMENTS_AT_ONCE = 100;

const isStatement = ({ generation, from, anchors }: Unchecked<Statement>): boolean =>
  isCount(generation) && isText(from) && isText(anchors);

export const isAmong = (certificate: Certificate, others: readonly Certificate[]): boolean =>
  others.some((other) => haveSameKey(other, certificate));

export function signStatement(
  platform: ValidationPlatform,
  generation: number,
  { from, to, anchors }: { from: Credential; to: Credential; anchors: readonly Certificate[] },
  signing: Omit<SignOptions, "signers">,
): Promise<Uint8Array> {
  const statement: Statement = { generation, from: leafOf(from).sha256, anchors: encodeCertificates(anchors) };
  return signDocument(platform, "change of anchors", statement, { ...signing, signers: [from, to] });
}

/** It stands in front of the certificates, so that one write changes both, and any release can read the file. */
const GENERATION = /^Lichen anchors, generation (\d+)\n/;

/** 0 for those of the first flash. */
export async function anchorGeneration(platform: SlotPlatform): Promise<number> {
  const bytes = await readRecord(platform, ANCHORS);
  return Number(GENERATION.exec(bytes ? decodeLatin1(bytes) : "")?.[1] ?? 0);
}

/** Undefined if the statement does not start from these anchors, as when the device was flashed with later ones. */
async function anchorsAfter(
  platform: InstallPlatform,
  bytes: Uint8Array,
  generation: number,
  anchors: readonly Certificate[],
  options: Pick<TrustOptions, "allow">,
): Promise<Certificate[] | undefined> {
  const { fields, signers } = await openDocument<Statement>(platform, "change of anchors", bytes, isStatement, options);
  const distrusted = await storedCertificates(platform, "disallowed");
  const sound = signers.filter((signer) => !isAmong(signer, distrusted));
  if (!sound.some((signer) => signer.sha256 === fields.from && isAmong(signer, anchors))) return undefined;
  if (fields.generation !== generation)
    throw refuse("altered", `The channel serves its change of anchors ${fields.generation} as ${generation}.`);
  const next = readCertificates(encodeUtf8(fields.anchors));
  if (!sound.some((signer) => isAmong(signer, next)))
    throw refuse("untrusted", `None of the new anchors has signed the channel's change of anchors ${generation}.`);
  return next;
}

/** Follows each statement up to `latest`, which nobody need have vouched for: each statement vouches for itself. */
export async function followAnchors(
  platform: InstallPlatform,
  latest: number,
  fetch: (generation: number) => Promise<Uint8Array>,
  options: Pick<TrustOptions, "allow">,
): Promise<void> {
  const own = await anchorGeneration(platform);
  for (let generation = own + 1; generation <= Math.min(latest, own + MAX_STATEMENTS_AT_ONCE); generation++) {
    const next = await anchorsAfter(
      platform,
      await fetch(generation),
      generation,
      await readAnchors(platform),
      options,
    );
    if (!next) continue;
    const text = `Lichen anchors, generation ${generation}\n${encodeCertificates(next)}`;
    await replaceFile(platform, pathIn(platform, ANCHORS), encodeUtf8(text), { mode: 0o644 });
  }
}
