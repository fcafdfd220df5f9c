// The C layer of Lichen's own engine, in targets/engine. Stock qjs has none, and the platform then uses helper programs.
import type { Hasher } from "../../../src/hal/native-crypto.ts";

/** One message. */
export interface Gcm {
  /** In place. */
  run(bytes: Uint8Array): void;
  tag(): Uint8Array;
}

/** A function that returns a number fails with minus errno. An argument of the wrong type or size is a TypeError. */
export interface Layer {
  readonly version: number;
  readonly description: string;

  createHasher(name: string, hmacKey?: Uint8Array): Hasher;
  /** In place, and it advances `iv`. The modes are CTR, CBC encryption and CBC decryption. */
  aes(mode: 0 | 1 | 2, key: Uint8Array, iv: Uint8Array, blocks: Uint8Array): void;
  startGcm(encrypts: boolean, key: Uint8Array, nonce: Uint8Array, associated: Uint8Array): Gcm;
  /** In place. */
  chacha20(key: Uint8Array, nonce: Uint8Array, counter: number, bytes: Uint8Array): void;
  chacha20Tag(key: Uint8Array, nonce: Uint8Array, associated: Uint8Array, ciphertext: Uint8Array): Uint8Array;
  /** Without a point it takes the generator. Undefined for a point that is not on the curve. */
  multiply(curve: string, scalar: Uint8Array, point?: Uint8Array): Uint8Array | undefined;

  /** A pipe that gives an address on each line, or "?" if the lookup failed, or nothing for an unknown name. */
  lookUp(name: string): number;
  /** The socket becomes writable once `connectResult` can tell how it went. */
  connectTcp(ip: string, port: number): number;
  connectResult(fd: number): number;
  connectUdp(ip: string, port: number): number;
  listen(ip: string, port: number): number;
  accept(fd: number): number;
  endSending(fd: number): number;
  /** "IP PORT". */
  addressOf(fd: number, isRemote: boolean): string | undefined;

  /** Parity is none, even or odd, and flow control none, RTS/CTS or XON/XOFF, from 0. */
  configureLine(fd: number, baud: number, dataBits: number, parity: number, stopBits: number, flow: number): number;
  setDtr(fd: number, isOn: boolean): number;
  setRts(fd: number, isOn: boolean): number;
  /** How many bytes are still to be sent. */
  drain(fd: number): number;
  setEcho(fd: number, isOn: boolean): number;

  sync(fd: number): number;
  truncate(fd: number, size: number): number;
  setMode(path: string, mode: number): number;
  freeSpace(path: string): number;
  /** How many bytes it filled. It never waits. */
  getRandom(bytes: Uint8Array): number;
  setClock(timeMs: number): number;
  /** The seconds that the driver chose. */
  setWatchdogTimeout(fd: number, seconds: number): number;
}

function findLayer(): Layer | undefined {
  const { lichenEngine } = globalThis as { lichenEngine?: Layer };
  return lichenEngine?.version === 1 ? lichenEngine : undefined;
}

export const layer = /* @__PURE__ */ findLayer();
