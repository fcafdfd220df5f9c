// The transport layer, in the order of RFC 4253: messages in and out, with key exchanges that its users never see.
import { NO_BYTES } from "../../base/bytes.ts";
import { ignoreError, isLichenError, LichenError } from "../../base/errors.ts";
import { VERSION } from "../../base/release.ts";
import { closedError, type Duplex } from "../../base/streams.ts";
import { decodeLatin1, encodeLatin1 } from "../../base/text.ts";
import { HOUR, MINUTE } from "../../base/time.ts";
import { defer, type Deferred } from "../../base/wait.ts";
import type { SecretPlatform } from "../../crypto/hashes/hashes.ts";
import { Progress } from "../../net/progress.ts";
import { Alarm, withDeadline } from "../../net/timers.ts";
import type { SshProfile, SshSignature } from "../algorithms.ts";
import { fingerprintOfBlob } from "../keys/public-key.ts";
import * as numbers from "../numbers.ts";
import type { SshOptions, DirectionInfo, SshInfo } from "../options.ts";
import { encode, Message, message, unexpected, violation } from "../wire.ts";
import { encodeDisconnect, readDisconnect } from "./disconnect.ts";
import type { AuthenticExchange, ExchangeLink } from "./exchanges.ts";
import { keyDeriver } from "./key-schedule.ts";
import * as negotiation from "./negotiation.ts";
import { MAX_PACKET, PacketReader, PacketWriter } from "./packets.ts";

/** What differs between a client and a server. */
export interface Role {
  readonly side: negotiation.Side;
  readonly hostKeyAlgorithms: readonly SshSignature[];
  /** §8. For a client, this includes all checks of the host key. */
  exchange(link: ExchangeLink, choice: negotiation.Choice): Promise<AuthenticExchange>;
  /** A server's EXT_INFO. */
  readonly extensions?: Uint8Array;
}

/** A key exchange, from this side's KEXINIT to the other side's NEWKEYS. */
interface RunningExchange {
  readonly offer: negotiation.Offer;
  readonly done: Deferred<void>;
  readonly stall?: Alarm;
  /** §7.1: until this side's NEWKEYS, the messages of the layers above wait here. */
  held?: { readonly head: Uint8Array; readonly data: Uint8Array; readonly sent: Deferred<void> }[];
}

export const FAREWELL_TIMEOUT_MS = 1000;
const REKEY_TIMEOUT_MS = 5 * MINUTE;
/** In that time: more than any signs of life, and less than the slowest line carries. */
const MIN_BYTES_WHILE_REKEYING = 16_384;
const IDENTIFICATION = `SSH-2.0-Lichen_${VERSION}`;
/** §4.2: only a server may send other lines first. */
const MAX_LINES = { client: 1024, server: 1 };
/** A peer that asks without reading the answers must not fill the memory. */
const MAX_UNSENT = 2048;
/** 2^32 blocks of AES (RFC 4344 §3.2). */
const MAX_BYTES_UNDER_KEYS = 2 ** 36;
/** §7.1: the numbers that belong to whichever method is in use, from 30 to 49. */
const METHOD_MESSAGES = /* @__PURE__ */ Array.from({ length: 20 }, (_, i) => numbers.KEX_INIT + i);
const DELAYED_ZLIB = "zlib@openssh.com";

function describe({ cipher, mac, compression }: negotiation.DirectionChoice): DirectionInfo {
  return { cipher: cipher.name, mac: mac?.name, compression };
}

export class Transport {
  /** §7.2: the exchange hash of the first key exchange. */
  sessionId = NO_BYTES;
  /** A sign of life. */
  bytesReceived = 0;
  failure: Error | undefined;
  readonly progress: Progress;

  private readonly platform: SecretPlatform;
  private readonly duplex: Duplex;
  private readonly profile: SshProfile;
  private readonly options: SshOptions;
  private readonly role: Role;
  private readonly reader: PacketReader;
  private readonly writer: PacketWriter;
  private readonly longPacketListeners = new Set<() => void>();
  private peerIdentification = NO_BYTES;
  /** What the latest key exchange settled. Absent until the first has ended. */
  private settled?: SshInfo;
  private exchange?: RunningExchange;
  /** OpenSSH's PROTOCOL §1.10, against CVE-2023-48795. */
  private isStrict = false;
  private isUserAuthenticated = false;
  private compressions = { sending: "none", receiving: "none" };
  private unsent = 0;
  private bytesUnderKeys = 0;
  private keyedAt = 0;
  private closing?: Promise<void>;

  constructor(platform: SecretPlatform, duplex: Duplex, profile: SshProfile, options: SshOptions, role: Role) {
    this.platform = platform;
    this.profile = profile;
    this.options = options;
    this.role = role;
    this.progress = new Progress(platform.clock, MINUTE);
    this.duplex = this.progress.observe(duplex);
    this.reader = new PacketReader({ read: () => this.duplex.read().then((chunk) => this.noteArrival(chunk)) });
    this.writer = new PacketWriter(platform.random);
  }

  get info(): SshInfo {
    if (!this.settled) throw closedError("The SSH connection");
    return this.settled;
  }

  /** Tells of each piece of a packet that is long in coming. Returns what stops that. */
  onLongPacket(listener: () => void): () => void {
    this.longPacketListeners.add(listener);
    return () => void this.longPacketListeners.delete(listener);
  }

  private noteArrival(chunk: Uint8Array | null): Uint8Array | null {
    this.bytesReceived += chunk?.length ?? 0;
    if (this.reader.isInLongPacket) for (const listener of this.longPacketListeners) listener();
    return chunk;
  }

  // §4.2: protocol version exchange.

  /** Up to the end of the first key exchange. */
  async start(): Promise<void> {
    // If this cannot be written, what the other side said before it left is the better explanation.
    this.duplex.write(encodeLatin1(`${IDENTIFICATION}\r\n`)).catch(ignoreError);
    this.peerIdentification = await this.reader.readVersion(MAX_LINES[this.role.side]);
    this.sendKexInit();
    await this.exchangeKeys(await this.expectInExchange(numbers.KEXINIT));
  }

  // §6: the binary packet protocol.

  /** The next message for the layers above. Key exchanges make progress only while a call is pending. */
  async receive(): Promise<Message> {
    for (;;) {
      const next = await this.readMessage();
      this.refuseOutOfPlace(next);
      if (next.type === numbers.KEXINIT) await this.exchangeKeys(next);
      else if (!numbers.isKnown(next.type)) this.postUnimplemented();
      // §11.2, §11.3: IGNORE and DEBUG end here.
      else if (next.type > numbers.DEBUG) {
        if (this.role.side === "client") this.noteIfUserAuthenticated(next.type);
        this.reExchangeIfDue();
        return next;
      }
    }
  }

  /** Resolves when there is room for more. Messages keep the order of their calls. */
  async send(head: Uint8Array, data = NO_BYTES): Promise<void> {
    if (this.failure) throw this.failure;
    if (this.exchange?.held) {
      const sent = defer();
      this.exchange.held.push({ head, data, sent });
      return sent.promise;
    }
    const writing = this.write(head, data);
    this.reExchangeIfDue();
    return writing;
  }

  /** Sends without waiting, as whoever calls `receive` must: otherwise both sides could wait to be read. */
  post(payload: Uint8Array): void {
    if (++this.unsent > MAX_UNSENT) void this.close(violation("does not read what it is sent"));
    this.send(payload).then(() => this.unsent--, ignoreError);
  }

  private write(head: Uint8Array, data?: Uint8Array): Promise<void> {
    const packet = this.writer.seal(head, data);
    this.bytesUnderKeys += packet.length;
    if (this.role.side === "server") this.noteIfUserAuthenticated(head[0]);
    return this.duplex.write(packet);
  }

  private async readMessage(): Promise<Message> {
    const payload = await this.reader
      .read()
      .catch((error: unknown) => Promise.reject(this.failure ?? (error as Error)));
    if (this.failure) throw this.failure;
    this.bytesUnderKeys += payload.length;
    const next = new Message(payload);
    if (next.type === numbers.DISCONNECT) throw readDisconnect(next);
    return next;
  }

  /** RFC 4252 §6: nothing of the connection protocol before the login. §7: nothing of a key exchange outside one. */
  private refuseOutOfPlace(next: Message): void {
    const isEarly = next.type >= numbers.GLOBAL_REQUEST && this.role.side === "server" && !this.isUserAuthenticated;
    const isOfExchange =
      numbers.isKnown(next.type) && next.type > numbers.KEXINIT && next.type < numbers.USERAUTH_REQUEST;
    if (isEarly || isOfExchange) throw unexpected(next);
  }

  // §6.2: compression. OpenSSH's kind starts only after the login.

  private noteIfUserAuthenticated(type: number | undefined): void {
    if (type !== numbers.USERAUTH_SUCCESS) return;
    this.isUserAuthenticated = true;
    this.startCompression();
  }

  private startCompression(): void {
    const { compression } = this.options;
    const isOn = (name: string): boolean => name === "zlib" || (name === DELAYED_ZLIB && this.isUserAuthenticated);
    if (isOn(this.compressions.sending)) this.writer.compress ??= compression?.compressor();
    if (isOn(this.compressions.receiving)) this.reader.decompress ??= compression?.decompressor(MAX_PACKET);
  }

  // §7: key exchange.

  private async exchangeKeys(kexInit: Message): Promise<void> {
    const exchange = this.sendKexInit();
    const [own, peer] = [exchange.offer, negotiation.parseOffer(kexInit.bytes)];
    const isFirst = !this.settled;
    if (isFirst) this.agreeOnStrictness(peer);
    const choice = negotiation.negotiate(this.role.side, this.profile, own, peer);
    if (negotiation.guessedWrong(own, peer)) await this.expectInExchange(...METHOD_MESSAGES);
    const exchanged = await this.role.exchange(this.linkFor(own, peer), choice);
    if (isFirst) this.sessionId = exchanged.exchangeHash;

    const sending = this.sendNewKeys(choice, exchanged);
    if (isFirst) this.sendExtensionsIfWanted(peer);
    this.releaseHeld(exchange);
    const receiving = await this.receiveNewKeys(choice, exchanged);
    this.finishExchange(exchange, {
      peerVersion: decodeLatin1(this.peerIdentification),
      keyExchange: choice.keyExchange.name,
      hostKeyAlgorithm: choice.hostKey.name,
      hostKeyFingerprint: fingerprintOfBlob(exchanged.hostKey),
      sending,
      receiving,
      strict: this.isStrict,
      exchanges: (this.settled?.exchanges ?? 0) + 1,
    });
  }

  /** §7.1, unless it has been sent already. */
  private sendKexInit(): RunningExchange {
    if (this.exchange) return this.exchange;
    const { side, hostKeyAlgorithms } = this.role;
    const isClient = side === "client";
    const markers = this.settled ? [] : [...(isClient ? [negotiation.WANTS_EXTENSIONS] : []), negotiation.STRICT[side]];
    const zlib = this.options.compression ? [DELAYED_ZLIB, ...(isClient ? ["zlib"] : [])] : [];
    const cookie = this.platform.random.bytes(16);
    const offer = negotiation.createOffer(cookie, this.profile, hostKeyAlgorithms, [...zlib, "none"], markers);
    this.writeInExchange(offer.payload);
    const done = defer();
    done.promise.catch(ignoreError);
    return (this.exchange = { offer, done, held: [], stall: this.settled && this.watchReExchange() });
  }

  /** If both sides are strict, KEXINIT must have been the very first packet. */
  private agreeOnStrictness({ keyExchanges }: negotiation.Offer): void {
    this.isStrict = keyExchanges.includes(negotiation.STRICT[this.role.side === "client" ? "server" : "client"]);
    if (this.isStrict && this.reader.sequence !== 1) throw violation("sent something before its KEXINIT");
  }

  /** A link that cannot be written to fails its reads too, and those may still hold the reason. */
  private writeInExchange(payload: Uint8Array): void {
    if (this.failure) throw this.failure;
    this.write(payload).catch(ignoreError);
  }

  /** §7.1: besides the messages of the exchange, only the generic ones may come. */
  private async expectInExchange(...types: number[]): Promise<Message> {
    for (;;) {
      const next = await this.readMessage();
      if (types.includes(next.type)) return next;
      // Before the first keys, a message slipped in would shift the sequence numbers (CVE-2023-48795), and so would
      // the answer that §11.4 wants for an unknown one.
      if (this.settled && !numbers.isKnown(next.type)) this.postUnimplemented();
      else if (next.type > numbers.DEBUG || (this.isStrict && !this.settled)) throw unexpected(next);
    }
  }

  /** §8: the exchange hash starts with V_C, V_S, I_C and I_S. */
  private linkFor(own: negotiation.Offer, peer: negotiation.Offer): ExchangeLink {
    const preamble =
      this.role.side === "client"
        ? encode(IDENTIFICATION, this.peerIdentification, own.payload, peer.payload)
        : encode(this.peerIdentification, IDENTIFICATION, peer.payload, own.payload);
    return {
      platform: this.platform,
      preamble,
      send: this.writeInExchange.bind(this),
      expect: this.expectInExchange.bind(this),
    };
  }

  /** §7.2. */
  private takeKeysIntoUse(
    end: PacketReader | PacketWriter,
    choice: negotiation.Choice,
    exchanged: AuthenticExchange,
  ): DirectionInfo {
    const isSending = end === this.writer;
    const way = isSending === (this.role.side === "client") ? 0 : 1;
    const { cipher, mac, compression } = choice.directions[way];
    const derive = keyDeriver(this.platform, choice.keyExchange.hash, exchanged, this.sessionId, way);
    end.protection = cipher.create(this.platform, { direction: isSending ? "encrypt" : "decrypt", mac, derive });
    if (this.isStrict) end.sequence = 0;
    this.compressions[isSending ? "sending" : "receiving"] = compression;
    this.startCompression();
    return describe(choice.directions[way]);
  }

  /** §7.3: NEWKEYS goes under the old keys, and all after it under the new. §6.2: compression starts afresh. */
  private sendNewKeys(choice: negotiation.Choice, exchanged: AuthenticExchange): DirectionInfo {
    this.writeInExchange(message(numbers.NEWKEYS));
    this.writer.compress = undefined;
    this.bytesUnderKeys = 0;
    return this.takeKeysIntoUse(this.writer, choice, exchanged);
  }

  private async receiveNewKeys(choice: negotiation.Choice, exchanged: AuthenticExchange): Promise<DirectionInfo> {
    await this.expectInExchange(numbers.NEWKEYS);
    this.reader.decompress = undefined;
    return this.takeKeysIntoUse(this.reader, choice, exchanged);
  }

  /** RFC 8308 §2.4: as the next packet after the first NEWKEYS. */
  private sendExtensionsIfWanted({ keyExchanges }: negotiation.Offer): void {
    const { extensions } = this.role;
    if (extensions && keyExchanges.includes(negotiation.WANTS_EXTENSIONS)) this.writeInExchange(extensions);
  }

  private releaseHeld(exchange: RunningExchange): void {
    for (const { head, data, sent } of exchange.held ?? []) this.write(head, data).then(sent.resolve, sent.reject);
    exchange.held = undefined;
  }

  private finishExchange(exchange: RunningExchange, info: SshInfo): void {
    [this.settled, this.keyedAt, this.exchange] = [info, this.platform.clock.monotonic(), undefined];
    exchange.stall?.clear();
    exchange.done.resolve();
  }

  // §9: key re-exchange.

  async rekey(): Promise<void> {
    if (this.failure) throw this.failure;
    return this.sendKexInit().done.promise;
  }

  /** After each gigabyte, or each hour. OpenSSH takes no second KEXINIT before the login. */
  private reExchangeIfDue(): void {
    if (!this.isUserAuthenticated || this.exchange) return;
    const isWorn = this.bytesUnderKeys >= Math.min(this.options.rekeyAfterBytes ?? 2 ** 30, MAX_BYTES_UNDER_KEYS);
    if (isWorn || this.platform.clock.monotonic() - this.keyedAt >= HOUR) this.sendKexInit();
  }

  /** A full window may lie ahead of the answer, so only what arrives too slowly for that ends the wait. */
  private watchReExchange(alarm = new Alarm(this.platform.clock)): Alarm {
    const before = this.bytesReceived;
    return alarm.set(REKEY_TIMEOUT_MS, () => {
      if (this.bytesReceived - before > MIN_BYTES_WHILE_REKEYING) this.watchReExchange(alarm);
      else void this.close(new LichenError("timeout", "Timed out waiting for new SSH keys."));
    });
  }

  // §11: additional messages.

  /** §11.1: says why, if the link still takes it, and releases the link. It never fails. */
  close(error: unknown = closedError("The SSH connection")): Promise<void> {
    if (this.failure) return this.closing ?? Promise.resolve();
    const { exchange, platform } = this;
    this.failure = error as Error;
    exchange?.stall?.clear();
    exchange?.done.reject(error);
    for (const { sent } of exchange?.held?.splice(0) ?? []) sent.reject(error);
    return (this.closing = withDeadline(platform.clock, { timeoutMs: FAREWELL_TIMEOUT_MS }, "closing", () =>
      this.sendDisconnect(error),
    )
      .catch(ignoreError)
      .then(() => this.duplex.close()));
  }

  private async sendDisconnect(error: unknown): Promise<void> {
    if (this.peerIdentification.length === 0 || isLichenError(error, "connection-lost", "refused-by-peer")) return;
    await this.duplex.write(this.writer.seal(encodeDisconnect(error, this.exchange !== undefined)));
    await this.duplex.end();
  }

  /** §11.4: the answer to a message of an unknown type. */
  postUnimplemented(): void {
    this.post(message(numbers.UNIMPLEMENTED, (this.reader.sequence - 1) >>> 0));
  }
}
