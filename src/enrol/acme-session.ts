// ACME's signed requests (RFC 8555 §6): JWS under the account's P-256 key, each with a nonce from the server.
import { readSequence } from "../asn1/der-reader.ts";
import { encodeBase64 } from "../base/base64.ts";
import { bigIntToBytes, concatBytes } from "../base/bytes.ts";
import { LichenError } from "../base/errors.ts";
import { decodeUtf8, encodeLatin1, encodeUtf8 } from "../base/text.ts";
import { digest, sha256 } from "../crypto/hashes/hashes.ts";
import { hmac } from "../crypto/hashes/hmac.ts";
import { type PrivateKey, signatureAlgorithmFor } from "../crypto/keys/private-key.ts";
import { refusalBy, type Reply, type Send } from "./http.ts";
import type { EnrolPlatform } from "./protocol.ts";

/** The server's JSON. Nothing is assumed of its shape. */
export type Json = Readonly<Record<string, unknown>>;

const COORDINATE_SIZE = 32;
/** §6.5: a server may turn down any nonce, and then gives a new one. */
const MAX_TRIES = 10;
const PROBLEM = "urn:ietf:params:acme:error:";

export const base64Url = (bytes: Uint8Array): string =>
  encodeBase64(bytes).replace(/=/g, "").replace(/\+/g, "-").replace(/\//g, "_");

const encodeJson = (value: object): string => base64Url(encodeUtf8(JSON.stringify(value)));

export const violation = (what: string): LichenError =>
  new LichenError("protocol-violation", `The ACME server ${what}.`);

export const asJson = (value: unknown): Json => (typeof value === "object" && value !== null ? (value as Json) : {});

export const asList = (value: unknown): unknown[] => (Array.isArray(value) ? value : []);

/** Empty for what is not a JSON object, so that the fault is named as the field that it lacks. */
export function jsonOf({ body }: Reply): Json {
  try {
    return asJson(JSON.parse(decodeUtf8(body)));
  } catch {
    return {};
  }
}

/** §6.1: all goes over HTTPS. */
export function asUrl(value: unknown, what: string): string {
  if (typeof value === "string" && value.startsWith("https://")) return value;
  throw violation(`gave no https address for ${what}`);
}

/** §6.7. */
export function describeProblem({ type, detail }: Json): string {
  return [type, detail].flatMap((text) => (typeof text === "string" ? text.replace(PROBLEM, "") : [])).join(": ");
}

/** §6.5.1: one that is not base64url is ignored. */
const nonceIn = ({ headers }: Reply): string | undefined => /^[\w-]+$/.exec(headers.get("replay-nonce") ?? "")?.[0];

export class AcmeSession {
  /** The account's address, once the server has given it. */
  account?: string;
  /** The server has said that it does not know that address. */
  isForgotten = false;
  private readonly platform: EnrolPlatform;
  private readonly send: Send;
  private readonly newNonce: string;
  private readonly key: PrivateKey;
  /** With its members in the order of RFC 7638 §3.2. */
  private readonly jwk: object;
  private nonce?: string;

  constructor(platform: EnrolPlatform, send: Send, newNonce: string, key: PrivateKey) {
    const { publicKey } = key;
    if (publicKey.type !== "ec") throw new LichenError("malformed", "The ACME account's key is damaged.");
    const [x, y] = [publicKey.x, publicKey.y].map((value) => base64Url(bigIntToBytes(value, COORDINATE_SIZE)));
    this.platform = platform;
    this.send = send;
    this.newNonce = newNonce;
    this.key = key;
    this.jwk = { crv: "P-256", kty: "EC", x, y };
  }

  /** §8.1. */
  keyAuthorization(token: string): string {
    return `${token}.${base64Url(digest(this.platform, sha256, encodeUtf8(JSON.stringify(this.jwk))))}`;
  }

  /** §7.3.4. */
  bindTo(url: string, kid: string, macKey: Uint8Array): object {
    const [header, payload] = [encodeJson({ alg: "HS256", kid, url }), encodeJson(this.jwk)];
    const signature = base64Url(hmac(this.platform, sha256, macKey, encodeLatin1(`${header}.${payload}`)));
    return { protected: header, payload, signature };
  }

  /** Without a payload it only fetches (§6.3). Throws unless the server agrees. */
  async post(url: string, payload?: object): Promise<Reply> {
    for (let tries = 1; ; tries++) {
      const nonce = this.nonce ?? nonceIn(await this.send(this.newNonce, { method: "HEAD" }));
      if (!nonce) throw violation("gave no nonce");
      const signer = this.account ? { kid: this.account } : { jwk: this.jwk };
      const body = await this.sign({ alg: "ES256", nonce, url, ...signer }, payload);
      const headers = { "Content-Type": "application/jose+json" };
      const reply = await this.send(url, { method: "POST", headers, body });
      this.nonce = nonceIn(reply);
      if (reply.status < 300) return reply;
      const problem = jsonOf(reply);
      this.isForgotten ||= problem.type === `${PROBLEM}accountDoesNotExist`;
      if (problem.type !== `${PROBLEM}badNonce` || tries === MAX_TRIES)
        throw refusalBy(reply, describeProblem(problem));
    }
  }

  /** RFC 7518 §3.4 has r and s side by side, where a key gives them in DER. */
  private async sign(header: object, content: object | undefined): Promise<Uint8Array> {
    const parts = { protected: encodeJson(header), payload: content ? encodeJson(content) : "" };
    const message = encodeLatin1(`${parts.protected}.${parts.payload}`);
    const algorithm = signatureAlgorithmFor(this.key.publicKey);
    const pair = readSequence(await this.key.sign(this.platform, { algorithm, message }), "signature");
    const halves = [pair.unsigned(), pair.unsigned()].map((half) => bigIntToBytes(half, COORDINATE_SIZE));
    return encodeUtf8(JSON.stringify({ ...parts, signature: base64Url(concatBytes(...halves)) }));
  }
}
