// A server's memory of sessions: sealed into tickets that clients carry (RFC 5077), or kept here by ID.
import { concatBytes, equalBytes, NO_BYTES } from "../base/bytes.ts";
import { LichenError } from "../base/errors.ts";
import { decodeLatin1, encodeLatin1 } from "../base/text.ts";
import { HOUR } from "../base/time.ts";
import { type Aead, aes256Gcm, createAead } from "../crypto/ciphers/aead.ts";
import { type SecretPlatform, sha256 } from "../crypto/hashes/hashes.ts";
import { hkdf } from "../crypto/hashes/kdf.ts";
import type { TlsServerOptions } from "./options.ts";
import { decodeSession, encodeSession, MAX_SESSION_LIFETIME, type Session } from "./session.ts";

const KEY_NAME_SIZE = 8;
const MAX_TICKET_BYTES = 16_000;
const MAX_SESSIONS_BY_ID = 256;

interface TicketKey {
  readonly name: Uint8Array;
  readonly aead: Aead;
}

export class ServerSessions {
  readonly lifetimeMs: number;
  private readonly platform: SecretPlatform;
  private readonly isShared: boolean;
  private keys: TicketKey[];
  private lastRotation = -Infinity;
  private readonly byId = new Map<string, Uint8Array>();

  constructor(platform: SecretPlatform, { ticketKeys = [], sessionLifetimeMs = 12 * HOUR }: TlsServerOptions) {
    if (ticketKeys.some(({ length }) => length < 32))
      throw new LichenError("invalid-argument", "A ticket key needs 32 bytes.");
    this.platform = platform;
    this.lifetimeMs = Math.min(sessionLifetimeMs, MAX_SESSION_LIFETIME);
    this.isShared = ticketKeys.length > 0;
    this.keys = ticketKeys.map((secret) => this.deriveKey(secret));
  }

  /** Empty if the session is too large for a ticket. */
  seal(session: Session): Uint8Array {
    const { name, aead } = this.currentKeys()[0]!;
    const nonce = this.platform.random.bytes(aes256Gcm.nonceSize);
    const ticket = concatBytes(name, nonce, aead.seal(nonce, encodeSession(session)));
    return ticket.length <= MAX_TICKET_BYTES ? ticket : NO_BYTES;
  }

  open(ticket: Uint8Array): Session | undefined {
    const key = this.currentKeys().find(({ name }) => equalBytes(name, ticket.subarray(0, KEY_NAME_SIZE)));
    const nonceEnd = KEY_NAME_SIZE + aes256Gcm.nonceSize;
    if (!key || ticket.length < nonceEnd || this.lifetimeMs <= 0) return undefined;
    return decodeSession(
      this.platform.clock,
      key.aead.open(ticket.subarray(KEY_NAME_SIZE, nonceEnd), ticket.subarray(nonceEnd)),
    );
  }

  remember(id: Uint8Array, session: Session): void {
    const encoded = encodeSession(session);
    if (encoded.length <= MAX_TICKET_BYTES) this.byId.set(decodeLatin1(id), encoded);
    if (this.byId.size > MAX_SESSIONS_BY_ID) this.byId.delete(this.byId.keys().next().value!);
  }

  recall(id: Uint8Array): Session | undefined {
    return decodeSession(this.platform.clock, this.byId.get(decodeLatin1(id)));
  }

  /** Returns what forgets the session with this ID. */
  forgetter(id: Uint8Array): () => unknown {
    const key = decodeLatin1(id);
    return () => this.byId.delete(key);
  }

  /** A server's own keys are replaced after each lifetime, so that stealing one opens little of the past. */
  private currentKeys(): TicketKey[] {
    const age = this.platform.clock.monotonic() - this.lastRotation;
    if (!this.isShared && age >= this.lifetimeMs) {
      this.keys = [
        this.deriveKey(this.platform.random.bytes(32)),
        ...this.keys.slice(0, age < 2 * this.lifetimeMs ? 1 : 0),
      ];
      this.lastRotation = this.platform.clock.monotonic();
    }
    return this.keys;
  }

  private deriveKey(secret: Uint8Array): TicketKey {
    const { platform } = this;
    const bytes = hkdf(platform, {
      hash: sha256,
      secret,
      info: encodeLatin1("lichen ticket 1"),
      length: KEY_NAME_SIZE + 32,
    });
    return {
      name: bytes.subarray(0, KEY_NAME_SIZE),
      aead: createAead(platform, aes256Gcm, bytes.subarray(KEY_NAME_SIZE)),
    };
  }
}
