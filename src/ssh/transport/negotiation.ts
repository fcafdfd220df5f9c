// KEXINIT, and the choice of algorithms from two of them (RFC 4253 §7.1).
import { LichenError } from "../../base/errors.ts";
import { printable } from "../../base/text.ts";
import { namesOf, type SshCipher, type SshMac, type SshProfile, type SshSignature } from "../algorithms.ts";
import { KEXINIT } from "../numbers.ts";
import { Message, message } from "../wire.ts";
import type { KeyExchange } from "./exchanges.ts";

export type Side = "client" | "server";

/** Each pair is client to server, then server to client. */
export interface Offer {
  readonly payload: Uint8Array;
  readonly keyExchanges: string[];
  readonly hostKeys: string[];
  readonly ciphers: readonly [string[], string[]];
  readonly macs: readonly [string[], string[]];
  readonly compressions: readonly [string[], string[]];
  readonly guessFollows: boolean;
}

export interface DirectionChoice {
  readonly cipher: SshCipher;
  readonly mac: SshMac | undefined;
  readonly compression: string;
}

export interface Choice {
  readonly keyExchange: KeyExchange;
  readonly hostKey: SshSignature;
  readonly directions: readonly [toServer: DirectionChoice, toClient: DirectionChoice];
}

/** Names that announce an ability among the key exchanges: OpenSSH's PROTOCOL §1.10, and RFC 8308 §2.1. */
export const STRICT = { client: "kex-strict-c-v00@openssh.com", server: "kex-strict-s-v00@openssh.com" };
export const WANTS_EXTENSIONS = "ext-info-c";

export const NEEDS_LEGACY = "Old equipment needs the legacy profile.";

export function parseOffer(payload: Uint8Array): Offer {
  const fields = new Message(payload, "KEXINIT");
  const pair = (): [string[], string[]] => [fields.names(), fields.names()];
  fields.take(16);
  const [[keyExchanges, hostKeys], ciphers, macs, compressions] = [pair(), pair(), pair(), pair(), pair()];
  return { payload, keyExchanges, hostKeys, ciphers, macs, compressions, guessFollows: fields.flag() };
}

export function createOffer(
  cookie: Uint8Array,
  profile: SshProfile,
  hostKeys: readonly SshSignature[],
  compressions: string[],
  markers: readonly string[],
): Offer {
  const [ciphers, macs] = [namesOf(profile.ciphers), namesOf(profile.macs)];
  const exchanges = [...namesOf(profile.keyExchanges), ...markers];
  const lists = [exchanges, namesOf(hostKeys), ciphers, ciphers, macs, macs, compressions, compressions, [], []];
  return parseOffer(message(KEXINIT, { raw: cookie }, ...lists, false, 0));
}

/** A wrong guess is a packet to be skipped. */
export function guessedWrong(own: Offer, peer: Offer): boolean {
  return peer.guessFollows && (own.keyExchanges[0] !== peer.keyExchanges[0] || own.hostKeys[0] !== peer.hostKeys[0]);
}

/** The client's order decides. A failure names every kind of algorithm for which there is no match. */
export function negotiate(side: Side, profile: SshProfile, own: Offer, peer: Offer): Choice {
  const mismatches = new Map<string, string[]>();
  function match<T extends { readonly name: string }>(
    kind: string,
    known: readonly T[],
    listIn: (offer: Offer) => string[],
  ): T | undefined {
    const [first, second] = side === "client" ? [listIn(own), listIn(peer)] : [listIn(peer), listIn(own)];
    const name = first.find((name) => known.some((mine) => mine.name === name) && second.includes(name));
    if (name === undefined) mismatches.set(kind, listIn(peer));
    return known.find((mine) => mine.name === name);
  }
  const direction = (way: 0 | 1): Partial<DirectionChoice> => {
    const cipher = match("cipher", profile.ciphers, ({ ciphers }) => ciphers[way]);
    const mac = cipher?.needsMac === false ? undefined : match("MAC", profile.macs, ({ macs }) => macs[way]);
    const methods = own.compressions[way].map((name) => ({ name }));
    return { cipher, mac, compression: match("compression", methods, (offer) => offer.compressions[way])?.name };
  };
  const choice = {
    keyExchange: match("key exchange", profile.keyExchanges, ({ keyExchanges }) => keyExchanges),
    hostKey: match("host key", profile.signatures, ({ hostKeys }) => hostKeys),
    directions: [direction(0), direction(1)] as const,
  };
  if (mismatches.size === 0) return choice as Choice;

  const other = side === "client" ? "server" : "client";
  const list = [...mismatches].map(([kind, names]) => `${kind} (${printable(names.join(", ").slice(0, 500))})`);
  const wayOut = profile.allow.length === 0 ? NEEDS_LEGACY : undefined;
  throw new LichenError(
    "nothing-in-common",
    `The ${other} offers no acceptable ${list.join(", ")}. ${wayOut ?? ""}`.trim(),
    {
      details: { offered: Object.fromEntries(mismatches), wayOut },
    },
  );
}
