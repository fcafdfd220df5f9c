// The secrets of one TLS 1.3 handshake, stage by stage, and the traffic that follows it.
import { Reader } from "../../base/reader.ts";
import type { Hmac } from "../../crypto/hashes/hmac.ts";
import { illegal } from "../alerts.ts";
import type { ModernSuite, Side } from "../algorithms.ts";
import { type Channel, frame, type Message, unexpected } from "../channel.ts";
import type { Established } from "../established.ts";
import { type Handshake, logSecret } from "../handshake.ts";
import { MESSAGE, readWhole, RECORD } from "../wire.ts";
import { Schedule } from "./schedule.ts";

/** Below AES-GCM's limit of 2^24.5 records under one key (§5.5). */
const RECORDS_PER_KEY = 2 ** 23;

export type TrafficSecrets = Readonly<Record<Side, Uint8Array>>;
type ApplicationSecrets = TrafficSecrets & { readonly exporter: Uint8Array };

/** Make it once the transcript ends with the ServerHello. */
export class Secrets {
  readonly schedule: Schedule;
  readonly handshakeTraffic: TrafficSecrets;
  private readonly handshake: Handshake;
  private readonly clientRandom: Uint8Array;
  private readonly master: Hmac;

  constructor(
    handshake: Handshake,
    suite: ModernSuite,
    clientRandom: Uint8Array,
    psk?: Uint8Array,
    shared?: Uint8Array,
  ) {
    this.handshake = handshake;
    this.clientRandom = clientRandom;
    const schedule = (this.schedule = new Schedule(handshake.platform, suite));
    const secret = schedule.keyed(schedule.advance(schedule.earlySecret(psk), shared));
    this.handshakeTraffic = this.traffic(secret, "hs", "HANDSHAKE_TRAFFIC_SECRET");
    this.master = schedule.keyed(schedule.advance(secret));
  }

  transcriptHash(): Uint8Array {
    return this.handshake.channel.transcript.hash(this.handshake.platform, this.schedule.suite.hash);
  }

  /** What `sender`'s Finished must hold, if it comes next. */
  finished(sender: Side): Uint8Array {
    return this.schedule.finished(this.handshakeTraffic[sender], this.transcriptHash());
  }

  /** Once the transcript ends with the server's Finished. */
  applicationTraffic(): ApplicationSecrets {
    const exporter = this.schedule.expand(this.master, "exp master", this.transcriptHash());
    return { ...this.traffic(this.master, "ap", "TRAFFIC_SECRET_0"), exporter };
  }

  /** Once the transcript ends with the client's Finished. */
  resumptionMaster(): Uint8Array {
    return this.schedule.expand(this.master, "res master", this.transcriptHash());
  }

  private traffic(secret: Hmac, stage: string, logLabel: string): TrafficSecrets {
    const hash = this.transcriptHash();
    const derive = (side: Side): Uint8Array => {
      const derived = this.schedule.expand(secret, `${side[0]} ${stage} traffic`, hash);
      logSecret(this.handshake, `${side.toUpperCase()}_${logLabel}`, this.clientRandom, derived);
      return derived;
    };
    return { client: derive("client"), server: derive("server") };
  }
}

/** Handles what may come after the handshake (§4.6). Only a client passes `onTicket`. */
export function createTraffic(
  channel: Channel,
  schedule: Schedule,
  secrets: ApplicationSecrets,
  onTicket?: (body: Reader) => Promise<void>,
): Pick<Established, "tls13" | "withExporter"> {
  let [writing, reading] =
    channel.side === "client" ? [secrets.client, secrets.server] : [secrets.server, secrets.client];
  let owesUpdate = false;
  const exporter = { schedule, secret: secrets.exporter };
  const tls13: Established["tls13"] = {
    async receive(message: Message) {
      if (message.type === MESSAGE.NewSessionTicket && onTicket)
        return onTicket(new Reader(message.body, "NewSessionTicket"));
      if (message.type !== MESSAGE.KeyUpdate) throw unexpected(message);
      const request = readWhole(message.body, "KeyUpdate", (body) => body.uint(1));
      if (request > 1) throw illegal("The peer's KeyUpdate is of no known kind.");
      channel.setReadCipher(schedule.cipher((reading = schedule.expand(reading, "traffic upd"))));
      // The answer waits for the next write, so a peer that does not read cannot pile answers up (§4.6.3).
      owesUpdate ||= request === 1;
    },
    updateKeys(asksPeer) {
      if (!asksPeer && !owesUpdate && channel.records.sealedCount < RECORDS_PER_KEY) return;
      channel.records.queue(RECORD.handshake, frame(MESSAGE.KeyUpdate, Uint8Array.of(Number(asksPeer))));
      channel.setWriteCipher(schedule.cipher((writing = schedule.expand(writing, "traffic upd"))));
      // A request is no answer (§4.6.3).
      owesUpdate &&= asksPeer;
    },
  };
  return { tls13, withExporter: (derive) => derive(exporter) };
}
