// The forms in which a user can present a key, and the proof of each.
import type { CancelSignal } from "../../base/cancel.ts";
import { LichenError } from "../../base/errors.ts";
import type { PublicKey } from "../../crypto/keys/public-key.ts";
import type { SshProfile, SshSignature } from "../algorithms.ts";
import { openSshCertified, x509Certified } from "../keys/certified-names.ts";
import { parseKeyBlob } from "../keys/public-key.ts";
import { checkSignature } from "../keys/signatures.ts";
import { checkOpenSshCertificate, parseOpenSshCertificate } from "./openssh-certificate.ts";
import type { KeyProof, SshServerOptions, SshServerPlatform, Visitor } from "./options.ts";
import { checkX509Key, parseX509Key } from "./x509-key.ts";

export interface KeyClaim extends Visitor {
  /** The public key algorithm. */
  readonly name: string;
  readonly blob: Uint8Array;
  readonly signed: Uint8Array;
  readonly signature: Uint8Array;
  readonly signal: CancelSignal;
}

interface Form {
  readonly kind: "plain" | "openssh" | "x509";
  readonly method: SshSignature;
}

export class UserKeys {
  private readonly platform: SshServerPlatform;
  private readonly profile: SshProfile;
  private readonly options: SshServerOptions;
  private readonly forms = new Map<string, Form>();

  constructor(platform: SshServerPlatform, profile: SshProfile, options: SshServerOptions) {
    this.platform = platform;
    this.profile = profile;
    this.options = options;
    const { trust, validator, userAuthorities = [] } = options;
    // With the built-in roots, anybody could buy a certificate.
    if (trust && !trust.roots && !trust.pins && !validator) {
      throw new LichenError(
        "invalid-argument",
        "To take X.509 user keys, give trust.roots, trust.pins or a validator.",
      );
    }
    for (const method of profile.signatures) {
      this.forms.set(method.name, { kind: "plain", method });
      if (userAuthorities.length > 0) this.forms.set(openSshCertified(method), { kind: "openssh", method });
      const x509 = (trust ?? validator) && x509Certified(method);
      if (x509) this.forms.set(x509.name, { kind: "x509", method: x509.method });
    }
  }

  /** For `server-sig-algs`, where an OpenSSH certificate goes by its key's name. */
  get names(): string[] {
    return [...this.forms].filter(([, { kind }]) => kind !== "openssh").map(([name]) => name);
  }

  knows(name: string): boolean {
    return this.forms.has(name);
  }

  /** Throws unless the signature holds, and then the certificate if there is one. */
  async prove(claim: KeyClaim): Promise<{ proof: KeyProof; allowsTerminal: boolean }> {
    const { platform, profile, options } = this;
    const { kind, method } = this.forms.get(claim.name)!;
    const proofOf = (key: PublicKey): KeyProof => {
      const signing = { method, message: claim.signed, allow: profile.allow };
      if (checkSignature(platform, key, claim.signature, signing)) return { method: "publickey", key };
      throw new LichenError("authentication-failed", "The key's signature is wrong.");
    };
    if (kind === "plain") return { proof: proofOf(parseKeyBlob(claim.blob)), allowsTerminal: true };
    if (kind === "x509") {
      const presented = parseX509Key(claim.name, claim.blob);
      const proof = proofOf(presented.leaf.publicKey);
      const chain = await checkX509Key(platform, presented, options, claim.signal);
      return { proof: { ...proof, certificate: { kind, chain } }, allowsTerminal: true };
    }
    const certificate = parseOpenSshCertificate(claim.blob);
    const { key, id, serial, authority, extensions } = certificate;
    const proof = { ...proofOf(key), certificate: { kind, id, serial, authority } };
    checkOpenSshCertificate(platform, certificate, { ...claim, profile, authorities: options.userAuthorities! });
    return { proof, allowsTerminal: extensions.has("permit-pty") };
  }
}
