// The master secret, the keys, and the exchange of Finished, before TLS 1.3 (RFC 5246 §8.1, §6.3, §7.4.9).
import { concatBytes } from "../../base/bytes.ts";
import { Reader } from "../../base/reader.ts";
import type { PublicKey } from "../../crypto/keys/public-key.ts";
import type { Signed } from "../../crypto/signatures/signature.ts";
import type { ClassicSuite, Side, Version } from "../algorithms.ts";
import type { WithExporter } from "../established.ts";
import { type CheckedFinished, expectFinished, type Handshake, logSecret } from "../handshake.ts";
import type { TlsPlatform } from "../options.ts";
import type { RecordCipher } from "../records.ts";
import { MESSAGE } from "../wire.ts";

const MASTER_SIZE = 48;
const FINISHED_SIZE = 12;

/** What the two hellos settled. */
export interface Terms {
  readonly version: Version;
  readonly suite: ClassicSuite;
  readonly clientRandom: Uint8Array;
  readonly serverRandom: Uint8Array;
  readonly hasExtendedMaster: boolean;
  readonly encryptThenMac: boolean;
}

function prf(
  { platform }: Pick<Handshake, "platform">,
  { version, suite }: Pick<Terms, "version" | "suite">,
  secret: Uint8Array,
  label: string,
  seed: Uint8Array,
  length: number,
): Uint8Array {
  return version.derivation!.prf(platform, suite.hash, secret, label, seed, length);
}

function transcriptHash({ platform, channel }: Handshake, { version, suite }: Terms): Uint8Array {
  return channel.transcript.hash(platform, version.derivation!.transcriptHash(suite.hash));
}

/** Once the transcript ends with ClientKeyExchange (RFC 7627 §4). */
export function deriveMaster(handshake: Handshake, terms: Terms, premaster: Uint8Array): Uint8Array {
  return terms.hasExtendedMaster
    ? prf(handshake, terms, premaster, "extended master secret", transcriptHash(handshake, terms), MASTER_SIZE)
    : prf(
        handshake,
        terms,
        premaster,
        "master secret",
        concatBytes(terms.clientRandom, terms.serverRandom),
        MASTER_SIZE,
      );
}

/** RFC 5705 §4. It is made apart from the handshake, so that a long connection does not keep that alive. */
function exporterOf(platform: TlsPlatform, terms: Terms, master: Uint8Array): WithExporter {
  const [{ version, suite }, randoms] = [terms, concatBytes(terms.clientRandom, terms.serverRandom)];
  return (derive) =>
    derive({
      prf: (label, seed, length) =>
        prf({ platform }, { version, suite }, master, label, concatBytes(randoms, seed), length),
    });
}

export class Secrets {
  readonly master: Uint8Array;
  private readonly handshake: Handshake;
  private readonly terms: Terms;
  private readonly ciphers: Readonly<Record<Side, RecordCipher>>;

  constructor(handshake: Handshake, terms: Terms, master: Uint8Array) {
    this.handshake = handshake;
    this.terms = terms;
    this.master = master;
    logSecret(handshake, "CLIENT_RANDOM", terms.clientRandom, master);

    const { bulk } = terms.suite;
    const size = 2 * (bulk.macSize + bulk.keySize + bulk.ivSize);
    const seed = concatBytes(terms.serverRandom, terms.clientRandom);
    const block = new Reader(prf(handshake, terms, master, "key expansion", seed, size), "key block");
    const takePair = (length: number): Record<Side, Uint8Array> => ({
      client: block.take(length),
      server: block.take(length),
    });
    const [macKeys, keys, ivs] = [takePair(bulk.macSize), takePair(bulk.keySize), takePair(bulk.ivSize)];
    const protect = (sender: Side): RecordCipher =>
      bulk.protect({
        ...terms,
        platform: handshake.platform,
        sender,
        isWriting: sender === handshake.channel.side,
        macKey: macKeys[sender],
        key: keys[sender],
        iv: ivs[sender],
      });
    this.ciphers = { client: protect("client"), server: protect("server") };
  }

  get withExporter(): WithExporter | undefined {
    return this.terms.hasExtendedMaster ? exporterOf(this.handshake.platform, this.terms, this.master) : undefined;
  }

  /** What the client's CertificateVerify signs, if it comes next (§7.4.8). */
  contentToSign(key: PublicKey): Signed {
    const { platform, channel } = this.handshake;
    const message = channel.transcript.bytes();
    return this.terms.version.derivation!.signedTranscript?.(platform, this.master, key, message) ?? { message };
  }

  /** This and the next return the Finished value. */
  sendFinished(): Uint8Array {
    const { channel } = this.handshake;
    const finished = this.finished(channel.side);
    channel.sendChangeCipherSpec();
    channel.setWriteCipher(this.ciphers[channel.side]);
    channel.send(MESSAGE.Finished, finished);
    return finished;
  }

  async receiveFinished(): Promise<CheckedFinished> {
    const { channel } = this.handshake;
    const peer = channel.side === "client" ? "server" : "client";
    await channel.expect(MESSAGE.ChangeCipherSpec, () => {});
    channel.held = undefined;
    channel.setReadCipher(this.ciphers[peer]);
    return expectFinished(this.handshake, this.finished(peer));
  }

  private finished(sender: Side): Uint8Array {
    const { handshake, terms, master } = this;
    const own = terms.version.derivation!.finished?.(
      handshake.platform,
      master,
      sender,
      handshake.channel.transcript.bytes(),
    );
    return own ?? prf(handshake, terms, master, `${sender} finished`, transcriptHash(handshake, terms), FINISHED_SIZE);
  }
}
