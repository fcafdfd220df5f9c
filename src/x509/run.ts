// The state of one validation: its time, its work budget, and the signatures already checked.
import { equalBytes, NO_BYTES } from "../base/bytes.ts";
import { throwIfCancelled } from "../base/cancel.ts";
import { isLichenError } from "../base/errors.ts";
import { RELEASE_TIME } from "../base/release.ts";
import type { PublicKey } from "../crypto/keys/public-key.ts";
import { parseSignatureAlgorithm, verifySignature } from "../crypto/signatures/signature.ts";
import { createPacer } from "../net/timers.ts";
import type { Certificate } from "./certificate.ts";
import type { ValidateOptions, ValidationPlatform } from "./options.ts";
import type { CertificateIndex, Pool } from "./pool.ts";
import type { ProblemCode } from "./result.ts";
import type { Signed } from "./signed.ts";

/** What one validation may do in all, however many paths, responders and CRL signers it tries. */
const BUDGET = { signatures: 100, "path steps": 1000, "name comparisons": 250_000 };

export interface Fault {
  readonly code: ProblemCode;
  readonly reason: string;
}

export interface Trust {
  readonly anchors: CertificateIndex;
  readonly intermediates: Pool;
  readonly distrusted: readonly Certificate[];
}

/** Not a LichenError, so that no handler of bad data swallows it on its way out. */
export class BudgetSpent extends Error {}

/** The fault that an error from parsing or using a key stands for. */
export function faultOf(error: unknown): Fault {
  if (!isLichenError(error, "weak-algorithm", "unsupported", "malformed")) throw error;
  const code = error.code === "unsupported" ? "unsupported-algorithm" : (error.code as ProblemCode);
  return { code, reason: error.message };
}

export class Run {
  readonly platform: ValidationPlatform;
  readonly options: ValidateOptions;
  readonly trust: Trust;
  readonly time: number;
  /** What ended before this has expired. No true clock is earlier than this release. */
  readonly expiryTime: number;
  /** The caller asks about a time of their own choice, and not about now. */
  readonly isTimeChosen: boolean;
  /** The device's clock is known to be early, so what seems to lie in the future may not. */
  readonly clockIsBehind: boolean;
  /** The caller knows that too, and wants only expiry judged. */
  readonly acceptsFuture: boolean;
  /** Await it between steps: it lets a watchdog's timer run. */
  readonly pace: () => Promise<void>;
  downloads = 0;
  private readonly proofs = new Map<Signed, Uint8Array>();
  private readonly left = { ...BUDGET };
  private readonly checked = new Map<Signed, Map<PublicKey, Fault | undefined>>();

  constructor(platform: ValidationPlatform, options: ValidateOptions, trust: Trust, clockFloor = -Infinity) {
    const now = platform.clock.now();
    this.platform = platform;
    this.options = options;
    this.trust = trust;
    this.time = options.at?.getTime() ?? Math.max(now, clockFloor, options.atOrAfter?.getTime() ?? now);
    this.expiryTime = options.at ? this.time : Math.max(this.time, RELEASE_TIME);
    this.isTimeChosen = options.at !== undefined;
    this.acceptsFuture = !options.at && options.atOrAfter !== undefined;
    this.clockIsBehind = this.acceptsFuture || (!options.at && now < Math.max(RELEASE_TIME, clockFloor));
    this.pace = createPacer(platform.clock, options.signal);
  }

  /** A clock that stands still never ages a cached status, so the source is asked first. */
  get prefersFreshStatus(): boolean {
    return this.acceptsFuture && !this.options.offline;
  }

  spend(work: keyof typeof BUDGET, amount = 1): void {
    throwIfCancelled(this.options.signal);
    if ((this.left[work] -= amount) < 0) throw new BudgetSpent(`${BUDGET[work]} ${work}`);
  }

  /** What to cache beside a signature that `key` made. One that needed a weak algorithm is checked anew each time. */
  proofOf(key: PublicKey): Uint8Array {
    return this.options.allow?.some(({ name }) => name !== "ed448") ? NO_BYTES : key.spki;
  }

  /** Spares checking a cached signature again. Under any other key than that of `proof`, it is still checked. */
  takeProof(signed: Signed, proof: Uint8Array): void {
    this.proofs.set(signed, proof);
  }

  /** Undefined if the signature is good. Give the certificate where its key inherits nothing. */
  signatureFault(signed: Signed, signer: PublicKey | Certificate): Fault | undefined {
    try {
      const key = "type" in signer ? signer : signer.publicKey;
      if (equalBytes(key.spki, this.proofs.get(signed) ?? NO_BYTES)) return undefined;
      const byKey = this.checked.get(signed) ?? new Map<PublicKey, Fault | undefined>();
      this.checked.set(signed, byKey);
      if (byKey.has(key)) return byKey.get(key);
      this.spend("signatures");
      const algorithm = parseSignatureAlgorithm(signed.algorithm);
      const isGood = verifySignature(this.platform, { ...signed, key, algorithm, allow: this.options.allow });
      byKey.set(key, isGood ? undefined : { code: "bad-signature", reason: "It does not match the signer's key." });
      return byKey.get(key);
    } catch (error) {
      return faultOf(error);
    }
  }
}
