// The client's side of user authentication (RFC 4252, and RFC 4256 for keyboard-interactive).
import { LichenError } from "../../base/errors.ts";
import { printable, quote } from "../../base/text.ts";
import type { SecretPlatform } from "../../crypto/hashes/hashes.ts";
import type { PrivateKey } from "../../crypto/keys/private-key.ts";
import type { SshProfile, SshSignature } from "../algorithms.ts";
import { openSshCertified, x509Certified } from "../keys/certified-names.ts";
import { blobOfLine } from "../keys/key-files.ts";
import { encodeKeyBlob, keyTypeOf } from "../keys/public-key.ts";
import { createSignature } from "../keys/signatures.ts";
import * as numbers from "../numbers.ts";
import type { Transport } from "../transport/transport.ts";
import { encode, type Field, type Message, message, unexpected, violation } from "../wire.ts";
import type { Challenge, SshClientOptions, SshIdentity } from "./options.ts";

const MAX_PROMPTS = 100;

interface KeyOffer {
  readonly name: string;
  readonly blob: Uint8Array;
  readonly method: SshSignature;
}

/** The ways to present an identity with one signature method: one or none. */
function offersOf(identity: SshIdentity, method: SshSignature): KeyOffer[] {
  if (!("key" in identity)) return [{ name: method.name, blob: encodeKeyBlob(identity.publicKey), method }];
  if ("openSshCertificate" in identity) {
    return [{ name: openSshCertified(method), blob: blobOfLine(identity.openSshCertificate), method }];
  }
  const certified = x509Certified(method);
  const chain = identity.chain.map(({ der }) => der);
  return certified ? [{ ...certified, blob: encode(certified.name, chain.length, ...chain, 0) }] : [];
}

class Login {
  private readonly platform: SecretPlatform;
  private readonly transport: Transport;
  private readonly profile: SshProfile;
  private readonly options: SshClientOptions;
  /** From `server-sig-algs` (RFC 8308 §3.1). */
  private serverSignatures?: string[];
  private password?: Promise<string | undefined>;
  /** Then a later prompt is for something else, such as a one-time code. */
  private passwordWasAccepted = false;
  private readonly notes = new Set<string>();

  constructor(platform: SecretPlatform, transport: Transport, profile: SshProfile, options: SshClientOptions) {
    this.platform = platform;
    this.transport = transport;
    this.profile = profile;
    this.options = options;
  }

  async run(): Promise<void> {
    this.transport.post(message(numbers.SERVICE_REQUEST, "ssh-userauth"));
    await this.expect(numbers.SERVICE_ACCEPT);
    const untried = [
      ...(this.options.keys ?? []).map((identity) => ({ method: "publickey", run: () => this.tryKey(identity) })),
      { method: "password", run: () => this.tryPassword() },
      { method: "keyboard-interactive", run: () => this.tryInteractive() },
    ];
    let reply: Message | undefined = await this.ask(this.request("none"));
    let methods: string[] = [];
    while (reply?.type !== numbers.USERAUTH_SUCCESS) {
      if (reply) methods = reply.names();
      if (reply?.flag()) this.notes.add("One step was accepted, but the server wants another.");
      const index = untried.findIndex(({ method }) => methods.includes(method));
      if (index < 0) throw this.failure(methods);
      reply = await untried.splice(index, 1)[0]!.run();
    }
  }

  private failure(methods: string[]): LichenError {
    const takes = `The server takes: ${printable(methods.join(", ").slice(0, 200)) || "nothing"}.`;
    const text = [`Cannot log in as ${quote(this.options.user)}.`, ...this.notes, takes].join(" ");
    return new LichenError("authentication-failed", text, { details: { methods } });
  }

  private request(method: string, ...fields: Field[]): Uint8Array {
    return message(numbers.USERAUTH_REQUEST, this.options.user, "ssh-connection", method, ...fields);
  }

  private ask(payload: Uint8Array, ...otherReplies: number[]): Promise<Message> {
    this.transport.post(payload);
    return this.expect(numbers.USERAUTH_SUCCESS, numbers.USERAUTH_FAILURE, ...otherReplies);
  }

  private async expect(...types: number[]): Promise<Message> {
    for (;;) {
      const next = await this.transport.receive();
      if (types.includes(next.type)) return next;
      if (next.type === numbers.USERAUTH_BANNER) this.options.onBanner?.(next.text());
      else if (next.type !== numbers.EXT_INFO) throw unexpected(next);
      else {
        for (let count = next.uint32(); count > 0; count--) {
          // Another extension's value may be any bytes (RFC 8308 §2.5).
          if (next.text() === "server-sig-algs") this.serverSignatures = next.names();
          else next.string();
        }
      }
    }
  }

  /** Notes a refusal for the final message. */
  private isRefusal(reply: Message, note: string): boolean {
    const isRefused = reply.type === numbers.USERAUTH_FAILURE && reply.bytes[reply.end - 1] === 0;
    if (isRefused) this.notes.add(note);
    return isRefused;
  }

  private async tryKey(identity: SshIdentity): Promise<Message | undefined> {
    const key: PrivateKey = "key" in identity ? identity.key : identity;
    const { signatures, allow } = this.profile;
    const keyType = keyTypeOf(key.publicKey);
    const methods = signatures.filter((method) => method.keyType === keyType);
    const listed = methods.filter(({ name }) => this.serverSignatures?.includes(name));
    // A server that lists nothing is likely to be old, so the oldest method goes first.
    const candidates = listed.length > 0 ? listed : methods.reverse();
    const offers = candidates.flatMap((method) => offersOf(identity, method)).slice(0, listed.length > 0 ? 1 : 2);
    if (offers.length === 0) this.notes.add(`A key of the type ${keyType} needs the legacy profile (--legacy).`);
    let reply: Message | undefined;
    for (const { name, blob, method } of offers) {
      const request = { raw: this.request("publickey", true, name, blob) };
      const signing = { method, allow, message: encode(this.transport.sessionId, request) };
      reply = await this.ask(encode(request, await createSignature(this.platform, key, signing)));
      if (!this.isRefusal(reply, `The ${keyType} key was refused.`)) break;
    }
    return reply;
  }

  private async getPassword(): Promise<string | undefined> {
    const { password } = this.options;
    return typeof password === "function" ? (this.password ??= password()) : password;
  }

  private async tryPassword(): Promise<Message | undefined> {
    const password = await this.getPassword();
    if (password === undefined) return undefined;
    const reply = await this.ask(this.request("password", false, password), numbers.USERAUTH_PASSWD_CHANGEREQ);
    if (reply.type === numbers.USERAUTH_PASSWD_CHANGEREQ) {
      throw new LichenError("authentication-failed", `The password has expired: ${quote(reply.text())}.`);
    }
    this.passwordWasAccepted = !this.isRefusal(reply, "The password was refused.");
    return reply;
  }

  private async tryInteractive(): Promise<Message | undefined> {
    const { answer } = this.options;
    if (!answer && (await this.getPassword()) === undefined) return undefined;
    let reply = await this.ask(this.request("keyboard-interactive", "", ""), numbers.USERAUTH_INFO_REQUEST);
    for (
      let usedPassword = this.passwordWasAccepted && answer !== undefined;
      reply.type === numbers.USERAUTH_INFO_REQUEST;
    ) {
      const challenge = readChallenge(reply);
      const [first, second] = challenge.prompts;
      const password = first && !first.echo && !second && !usedPassword ? await this.getPassword() : undefined;
      let answers: readonly string[] = [];
      if (password !== undefined) [answers, usedPassword] = [[password], true];
      else if (first && answer) answers = await answer(challenge);
      else if (first) {
        this.notes.add(`There is no answer to ${quote(first.text)}.`);
        answers = challenge.prompts.map(() => "");
      } else {
        // A round without prompts is a notice (RFC 4256 §3.2).
        for (const text of [challenge.name, challenge.instruction]) if (text) this.options.onBanner?.(text);
      }
      // RFC 4256 §3.4.
      if (answers.length !== challenge.prompts.length) {
        throw new LichenError("invalid-argument", "`answer` must give one answer for each prompt.");
      }
      const response = message(numbers.USERAUTH_INFO_RESPONSE, answers.length, ...answers);
      reply = await this.ask(response, numbers.USERAUTH_INFO_REQUEST);
    }
    this.isRefusal(reply, "The answers to its prompts were refused.");
    return reply;
  }
}

function readChallenge(fields: Message): Challenge {
  const [name, instruction, , length] = [fields.text(), fields.text(), fields.string(), fields.uint32()];
  if (length > MAX_PROMPTS) throw violation(`asked ${length} questions at once`);
  return { name, instruction, prompts: Array.from({ length }, () => ({ text: fields.text(), echo: fields.flag() })) };
}

export function logIn(
  platform: SecretPlatform,
  transport: Transport,
  profile: SshProfile,
  options: SshClientOptions,
): Promise<void> {
  return new Login(platform, transport, profile, options).run();
}
