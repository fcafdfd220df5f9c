import * as tags from "../asn1/tags.ts";
import { DerReader, readSequence } from "../asn1/der-reader.ts";
import { equalBytes, toHex } from "../base/bytes.ts";
import { isLichenError } from "../base/errors.ts";
import { publicSha1 } from "../crypto/hashes/sha1.ts";
import { samePublicKey } from "../crypto/signatures/encoding.ts";
import { digest, sha256 } from "../crypto/hashes/hashes.ts";
import { parsePublicKey, type PublicKey } from "../crypto/keys/public-key.ts";
import {
  type Extension,
  type ExtensionFaults,
  ExtensionSet,
  readLeniently,
  readOptionalExtensions,
} from "./extensions.ts";
import { EMAIL_ATTRIBUTE, Name } from "./name.ts";
import { type Profile, readProfile } from "./profile.ts";
import { readSignature, type Signature } from "./signed.ts";
import type { TrustSettings } from "./trust-settings.ts";

/** What Mozilla trusts a root for: true, or only for leaves that begin by this time. */
export interface RootTrust {
  readonly server?: true | string;
  readonly email?: true | string;
}

/**
 * An X.509 certificate (RFC 5280 §4.1). Holding one says nothing about trusting it.
 *
 * Only a broken outline stops it from being read. Lesser faults become its `defect`, which fails a validation, so that
 * a sloppy device's certificate can still be shown and pinned.
 */
export class Certificate {
  readonly der: Uint8Array;
  readonly version: number;
  readonly issuer: Name;
  readonly subject: Name;
  readonly notBefore: Date;
  readonly notAfter: Date;
  /** The DER of the SubjectPublicKeyInfo. */
  readonly publicKeyInfo: Uint8Array;
  /** @internal The INTEGER's content: it may be negative. */
  readonly serial: Uint8Array;
  /** @internal */
  readonly signed: Signature & { readonly message: Uint8Array };
  /** @internal Only a built-in root has it. */
  declare readonly rootTrust?: RootTrust;
  /** @internal Only one from a TRUSTED CERTIFICATE block has them. */
  declare readonly trustSettings?: TrustSettings;
  /** @internal The DER of the two times. */
  readonly validity: Uint8Array;
  /** @internal */
  readonly hasUniqueIds: boolean;
  private readonly innerAlgorithm: Uint8Array;
  private readonly serialElement: Uint8Array;
  private readonly extensionsField: Uint8Array;
  private decoded?: { readonly profile: Profile; readonly defect?: string; readonly oddity?: string };
  private key?: PublicKey;

  constructor(der: Uint8Array) {
    const outer = readSequence(der, "certificate");
    const message = outer.element(tags.SEQUENCE);
    this.der = der;
    this.signed = { message, ...outer.only(readSignature) };

    const body = readSequence(message, "certificate");
    this.version = (body.optional(tags.constructed(0))?.only((field) => field.smallUnsigned()) ?? 0) + 1;
    const serialStart = body.offset;
    this.serial = body.content(tags.INTEGER);
    this.serialElement = message.subarray(serialStart, body.offset);
    this.innerAlgorithm = body.element(tags.SEQUENCE);
    this.issuer = new Name(body.element(tags.SEQUENCE));
    const validity = body.sequence();
    this.validity = message.subarray(validity.offset, validity.end);
    this.notBefore = new Date(validity.time());
    this.notAfter = new Date(validity.only(() => validity.time()));
    this.subject = new Name(body.element(tags.SEQUENCE));
    this.publicKeyInfo = body.element(tags.SEQUENCE);
    // The unique identifiers, which nothing uses (§4.1.2.8).
    const issuerId = body.optional(tags.primitive(1));
    this.hasUniqueIds = (body.optional(tags.primitive(2)) ?? issuerId) !== undefined;
    this.extensionsField = body.rest();
  }

  /** In lower-case hex, without the byte that only keeps it positive. */
  get serialNumber(): string {
    return toHex(this.serial).replace(/^00(?=..)/, "");
  }

  /** Of the whole certificate, in lower-case hex. */
  get sha256(): string {
    return toHex(digest({}, sha256, this.der));
  }

  /** The thumbprint that Windows shows, in lower-case hex. To pin a certificate, use `sha256`. */
  get sha1(): string {
    return toHex(digest({}, publicSha1, this.der));
  }

  /** The subject's last, which is its most specific. */
  get commonName(): string | undefined {
    return this.subject.attributes.filter(({ oid }) => oid === "2.5.4.3").pop()?.value;
  }

  /** Throws `unsupported` for a kind of key that Lichen does not know. */
  get publicKey(): PublicKey {
    return (this.key ??= parsePublicKey(this.publicKeyInfo));
  }

  get isCa(): boolean {
    return this.profile.basicConstraints?.isCa === true;
  }

  get hostNames(): string[] {
    return this.profile.altNames.flatMap(({ type, value }) => (type === "dns" ? [value] : []));
  }

  /** The alternative names, or if none of them is an address, those in the subject (RFC 8550 §3). */
  get emailAddresses(): string[] {
    const addresses = this.profile.altNames.flatMap(({ type, value }) => (type === "email" ? [value] : []));
    if (addresses.length > 0) return addresses;
    return this.subject.attributes.filter(({ oid }) => oid === EMAIL_ATTRIBUTE).map(({ value }) => value);
  }

  /** All of them, undecoded. Throws `malformed` if the list is. */
  get extensions(): Extension[] {
    return this.readExtensions(() => {});
  }

  /** @internal Issuer and subject are the same, as in a root or a key rollover. */
  get isSelfIssued(): boolean {
    return this.subject.key === this.issuer.key;
  }

  /** @internal Decoded on first use, since most certificates of a bundle are never used. It lacks what has a defect. */
  get profile(): Profile {
    return this.decode().profile;
  }

  /** @internal */
  get defect(): string | undefined {
    return this.decode().defect;
  }

  /** @internal A harmless fault of encoding, which only a strict validation refuses. */
  get oddity(): string | undefined {
    return this.decode().oddity;
  }

  equals(other: Certificate): boolean {
    return equalBytes(this.der, other.der);
  }

  toJSON(): object {
    const { subject, issuer, serialNumber, notBefore, notAfter, sha256 } = this;
    return { subject, issuer, serialNumber, notBefore, notAfter, sha256 };
  }

  private readExtensions(onOddity: (message: string) => void): Extension[] {
    return readLeniently(this.extensionsField, "certificate", (field) => readOptionalExtensions(field, 3), onOddity);
  }

  private checkOutline(extensions: readonly Extension[]): void {
    const reader = new DerReader(this.serialElement, "certificate");
    reader.integerBytes();
    if (this.version > 3) throw reader.malformed(`there is no version ${this.version}`);
    if (this.version < 3 && extensions.length > 0) throw reader.malformed("only version 3 can have extensions");
    if (this.version < 2 && this.hasUniqueIds) throw reader.malformed("version 1 cannot have unique identifiers");
    // §4.1.2.4.
    if (this.issuer.key === "") throw reader.malformed("its issuer has no name");
    // §4.1.1.2: the outer identifier is not signed, so it must repeat the inner one.
    if (!equalBytes(this.innerAlgorithm, this.signed.algorithm)) throw reader.malformed("it names two algorithms");
  }

  private decode(): NonNullable<Certificate["decoded"]> {
    if (this.decoded) return this.decoded;
    const faults: ExtensionFaults = {};
    let set = new ExtensionSet([]);
    try {
      const extensions = this.readExtensions((message) => (faults.oddity = message));
      set = new ExtensionSet(extensions, faults);
      this.checkOutline(extensions);
    } catch (error) {
      if (!isLichenError(error)) throw error;
      faults.defect = error.message;
    }
    return (this.decoded = { profile: readProfile(set, this.issuer), ...faults });
  }
}

/** However each encodes it: a point may be compressed, and RSA's identifier has several forms. */
export function haveSameKey(a: Certificate, b: Certificate): boolean {
  try {
    return equalBytes(a.publicKeyInfo, b.publicKeyInfo) || samePublicKey(a.publicKey, b.publicKey);
  } catch (error) {
    if (isLichenError(error, "malformed", "unsupported")) return false;
    throw error;
  }
}

/** Names a certificate inside a message. */
export function nameOf({ subject, serialNumber }: Certificate): string {
  return subject.key === "" ? `the certificate with serial ${serialNumber}` : `"${subject.toString()}"`;
}
