// A TLS connection once its handshake is over: data, closing, and the messages that may still arrive.
import { ignoreError, isLichenError, LichenError } from "../base/errors.ts";
import { CHUNK_SIZE, closedError } from "../base/streams.ts";
import { createMutex, type Timers, type WaitOptions } from "../base/wait.ts";
import type { Progress } from "../net/progress.ts";
import { withDeadline } from "../net/timers.ts";
import { classifyFailure, fatal, LEVEL } from "./alerts.ts";
import { type Channel, type Message, unexpected } from "./channel.ts";
import type { Established, WithExporter } from "./established.ts";
import type { Earlier, RunHandshake } from "./handshake.ts";
import type { ClientCertificates, TlsOptions, TlsConnection, TlsInfo } from "./options.ts";
import { Transcript } from "./transcript.ts";
import { MESSAGE, RECORD, SSL30 } from "./wire.ts";

const HANDSHAKE_TIMEOUT_MS = 60_000;
const ALERT_TIMEOUT_MS = 1000;

interface Parts {
  readonly clock: Timers;
  /** A client's. A server gives a handshake a deadline, so that one byte now and then cannot hold a place. */
  readonly progress?: Progress;
  readonly channel: Channel;
  readonly options: TlsOptions;
  readonly mayRenegotiate: boolean;
  readonly runHandshake: RunHandshake;
}

/** Tells the peer why, if it will listen, and closes the transport. Returns the error to throw. */
async function abort({ clock, channel }: Parts, cause: unknown): Promise<unknown> {
  const { error, alert } = classifyFailure(cause);
  const { transport } = channel.records;
  if (alert) {
    const sendAlert = (): Promise<void> => channel.sendAlert(alert).then(() => transport.end());
    await withDeadline(clock, { timeoutMs: ALERT_TIMEOUT_MS }, "sending an alert", sendAlert).catch(ignoreError);
  }
  await transport.close();
  if (alert || (isLichenError(error) && error.details.peerAlert))
    await Promise.resolve().then(channel.onFatalAlert).catch(ignoreError);
  return error;
}

async function shakeHands(
  { clock, progress, channel }: Parts,
  wait: WaitOptions,
  run: RunHandshake,
): Promise<Established> {
  const { signal, timeoutMs = HANDSHAKE_TIMEOUT_MS } = wait;
  const what = "in the TLS handshake";
  const established = await (progress?.wait(what, signal, run) ??
    withDeadline(clock, { signal, timeoutMs }, what, run));
  channel.records.isHandshaking = false;
  channel.transcript = new Transcript();
  return established;
}

/** Two readers would each take records that are the other's. */
function overlapError(): LichenError {
  return new LichenError("invalid-argument", "A renegotiation cannot overlap a read or another one. Await each.");
}

class Connection implements TlsConnection {
  private readonly parts: Parts;
  private established: Established;
  /** Keeps writes whole and in order, and out of a renegotiation. */
  private readonly writing = createMutex();
  private failure?: { readonly error: unknown };
  private heldData: Uint8Array[] = [];
  private hasReadEnd = false;
  private hasSentEnd = false;
  private hasRefused = false;
  private isReading = false;
  private isRenegotiating = false;

  constructor(parts: Parts, established: Established) {
    this.parts = parts;
    this.established = established;
  }

  get info(): TlsInfo {
    const { info, peer } = this.established;
    return { ...info, peer: peer.chain && peer };
  }

  get withExporter(): WithExporter | undefined {
    return this.established.withExporter;
  }

  get uncleanClose(): boolean {
    return this.hasReadEnd && !this.parts.channel.endedCleanly;
  }

  async read(): Promise<Uint8Array | null> {
    if (this.failure) throw this.failure.error;
    if (this.isRenegotiating) throw overlapError();
    this.isReading = true;
    try {
      while (this.heldData.length === 0 && !this.hasReadEnd) {
        const message = await this.parts.channel.receive();
        if (message.type === MESSAGE.ApplicationData) return message.body;
        if (message.type === MESSAGE.End) this.hasReadEnd = true;
        else await this.handle(message);
      }
      return this.heldData.shift() ?? null;
    } catch (error) {
      throw await this.fail(error);
    } finally {
      this.isReading = false;
    }
  }

  write(bytes: Uint8Array): Promise<void> {
    const { channel, options } = this.parts;
    return this.writing(async () => {
      this.checkWritable();
      for (let at = 0; at < bytes.length; at += CHUNK_SIZE) {
        this.checkWritable();
        this.established.tls13?.updateKeys(false);
        const chunk = bytes.subarray(at, at + CHUNK_SIZE);
        const split = Number(
          channel.records.writeCipher?.hasPredictableIv === true && options.splitFirstByte !== false,
        );
        if (split) channel.records.queue(RECORD.applicationData, chunk.subarray(0, 1));
        channel.records.queue(RECORD.applicationData, chunk.subarray(split));
        await channel.flush();
      }
    });
  }

  end(): Promise<void> {
    const { channel } = this.parts;
    return this.writing(async () => {
      if (this.hasSentEnd && !this.failure) return;
      this.checkWritable();
      this.hasSentEnd = true;
      await channel.sendAlert("close_notify", LEVEL.warning);
      await channel.records.transport.end();
    });
  }

  close(): Promise<void> {
    // An error is costly to make, and most connections are never used again.
    this.failure = {
      get error() {
        return closedError("The TLS connection");
      },
    };
    return this.parts.channel.records.transport.close();
  }

  updateKeys(): Promise<void> {
    return this.writing(async () => {
      this.checkWritable();
      if (!this.established.tls13) throw new LichenError("unsupported", "Only TLS 1.3 can update its keys.");
      this.established.tls13.updateKeys(true);
      await this.parts.channel.flush();
    });
  }

  async renegotiate(options: WaitOptions & { clientCertificates?: ClientCertificates } = {}): Promise<void> {
    const earlier = this.renegotiable();
    if (this.parts.channel.side !== "server" || !earlier) {
      throw new LichenError(
        "unsupported",
        "Only a legacy server can renegotiate, before TLS 1.3, with a client that does it securely.",
      );
    }
    if (this.isReading || this.isRenegotiating) throw overlapError();
    // RFC 5246 §7.2.1: whatever follows close_notify is ignored.
    if (this.hasReadEnd) throw closedError("The TLS connection");
    this.isRenegotiating = true;
    try {
      await this.shakeHandsAgain(earlier, options);
    } catch (error) {
      throw await this.fail(error);
    } finally {
      this.isRenegotiating = false;
    }
  }

  private checkWritable(): void {
    if (this.failure) throw this.failure.error;
    if (this.hasSentEnd) throw closedError("The TLS connection");
  }

  private async fail(cause: unknown): Promise<unknown> {
    if (this.failure) return this.failure.error;
    this.failure = classifyFailure(cause);
    return abort(this.parts, cause);
  }

  /** What a renegotiation would continue, if there may be one. */
  private renegotiable(): Earlier | undefined {
    const { binding } = this.established;
    return this.parts.mayRenegotiate && binding && !this.hasSentEnd ? { info: this.info, binding } : undefined;
  }

  private async handle(message: Message): Promise<void> {
    const { channel } = this.parts;
    channel.countUnproductive();
    if (this.established.tls13) return this.established.tls13.receive(message);

    const isClient = channel.side === "client";
    if (message.type !== (isClient ? MESSAGE.HelloRequest : MESSAGE.ClientHello)) throw unexpected(message);
    if (isClient && message.body.length > 0) throw fatal("decode_error", "The server's HelloRequest is not empty.");
    const earlier = this.renegotiable();
    if (isClient && earlier) return this.shakeHandsAgain(earlier, {});
    // RFC 5246 §7.2.2 lets the peer carry on after a refusal. SSL 3.0 has no way to refuse.
    if (this.hasRefused || channel.records.version === SSL30)
      throw fatal("handshake_failure", "The peer insists on renegotiating.");
    this.hasRefused = true;
    if (!this.hasSentEnd) channel.sendAlert("no_renegotiation", LEVEL.warning).catch(ignoreError);
  }

  private async shakeHandsAgain(
    earlier: Earlier,
    options: WaitOptions & { clientCertificates?: ClientCertificates },
  ): Promise<void> {
    const { channel, runHandshake } = this.parts;
    this.established = await shakeHands(this.parts, options, (signal) =>
      this.writing(() => {
        this.checkWritable();
        channel.held = this.heldData;
        return runHandshake(signal, earlier, options.clientCertificates);
      }),
    );
  }
}

/** Runs the first handshake. If that fails, the transport is closed. */
export async function establish(parts: Parts, wait: WaitOptions): Promise<TlsConnection> {
  try {
    return new Connection(parts, await shakeHands(parts, wait, parts.runHandshake));
  } catch (error) {
    throw await abort(parts, error);
  }
}
