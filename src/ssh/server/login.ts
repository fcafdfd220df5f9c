// The server's side of user authentication (RFC 4252, and RFC 4256 for keyboard-interactive).
import type { Address } from "../../base/address.ts";
import { type CancelSignal, throwIfCancelled } from "../../base/cancel.ts";
import { isLichenError, LichenError, messageOf } from "../../base/errors.ts";
import { quote, tryDecodeUtf8 } from "../../base/text.ts";
import { SECOND } from "../../base/time.ts";
import { sleep } from "../../net/timers.ts";
import { sshFingerprint } from "../keys/public-key.ts";
import * as numbers from "../numbers.ts";
import type { Transport } from "../transport/transport.ts";
import { encode, type Message, message, unexpected, violation } from "../wire.ts";
import type { Guesses } from "./guesses.ts";
import type * as types from "./options.ts";
import type { UserKeys } from "./user-keys.ts";

export interface LoginContext {
  readonly platform: types.SshServerPlatform;
  readonly transport: Transport;
  readonly options: types.SshServerOptions;
  readonly userKeys: UserKeys;
  readonly guesses: Guesses;
  readonly remote: Address | undefined;
  readonly signal: CancelSignal;
  report(event: types.SshServerEvent): void;
}

export interface Admission {
  readonly visitor: types.Visitor;
  readonly account: types.SshAccount;
  readonly allowsTerminal: boolean;
}

/** All that is known of one user name. It is dropped when the client names another (RFC 4252 §5). */
interface Progress {
  readonly visitor: types.Visitor;
  readonly passed: types.LoginAttempt["passed"][number][];
  methods: readonly types.LoginMethod[];
  allowsTerminal: boolean;
}

type Evidence = types.KeyProof | { readonly method: "password"; readonly password: string };

const DEFAULT_METHODS = ["publickey", "password"] as const;
const MAX_TEXT = 1024;
/** Questions cost the client no attempt, so they have a bound of their own. */
const MESSAGES_PER_ATTEMPT = 8;

/** Lossy decoding would give different names, or different passwords, the same text. */
function readExactText(fields: Message): string | undefined {
  const bytes = fields.string();
  return bytes.length > MAX_TEXT ? undefined : tryDecodeUtf8(bytes);
}

class Login {
  private readonly context: LoginContext;
  private readonly maxAttempts: number;
  private progress!: Progress;
  private admission?: Admission;
  private refusals = 0;
  private hasService = false;
  private awaitsAnswer = false;

  constructor(context: LoginContext) {
    this.context = context;
    this.maxAttempts = context.options.maxAttempts ?? 6;
  }

  async run(): Promise<Admission> {
    for (let count = 0; count < MESSAGES_PER_ATTEMPT * (this.maxAttempts + 1); count++) {
      await this.handle(await this.context.transport.receive());
      if (this.admission) return this.admission;
      if (this.refusals >= this.maxAttempts) break;
    }
    throw new LichenError("authentication-failed", "There were too many attempts to log in.");
  }

  private async handle(next: Message): Promise<void> {
    const { transport, options } = this.context;
    const { awaitsAnswer } = this;
    this.awaitsAnswer = false;
    if (next.type === numbers.SERVICE_REQUEST) {
      // Paramiko asks again before each attempt.
      if (next.text() !== "ssh-userauth") throw violation("asked for a service before logging in");
      transport.post(message(numbers.SERVICE_ACCEPT, "ssh-userauth"));
      this.hasService = true;
    } else if (next.type === numbers.USERAUTH_REQUEST && this.hasService) {
      if (!this.progress && options.banner) {
        transport.post(message(numbers.USERAUTH_BANNER, options.banner.replace(/\r?\n|(?<!\n)$/g, "\r\n"), ""));
      }
      await this.takeRequest(next);
    } else if (next.type === numbers.USERAUTH_INFO_RESPONSE && awaitsAnswer) {
      await this.tryPassword(next.uint32() === 1 ? readExactText(next) : undefined);
    } else throw unexpected(next);
  }

  private async takeRequest(request: Message): Promise<void> {
    const { transport, options, remote } = this.context;
    const [user, service, method] = [readExactText(request), request.text(), request.text()];
    if (user === undefined) throw violation("sent a user name that is too long, or not UTF-8");
    if (service !== "ssh-connection") throw violation(`asked for the service ${quote(service)}`);
    if (user !== this.progress?.visitor.user) {
      const visitor = { user, remote };
      const methods = options.methodsFor ? await options.methodsFor(visitor) : DEFAULT_METHODS;
      this.progress = { visitor, methods, passed: [], allowsTerminal: true };
    }
    if (method === "none") return this.listMethods(false);
    if (!this.progress.methods.some((allowed) => allowed === method)) {
      return this.refuse(`The method ${quote(method)} is not allowed.`);
    }
    if (method === "publickey") return this.tryKey(request);
    // The flag asks for a change of password.
    if (method === "password") return this.tryPassword(request.flag() ? undefined : readExactText(request));
    transport.post(message(numbers.USERAUTH_INFO_REQUEST, "", "", "", 1, "Password: ", false));
    this.awaitsAnswer = true;
  }

  private async tryPassword(password: string | undefined): Promise<void> {
    const { platform, options, guesses, remote, signal } = this.context;
    const answerAt = platform.clock.monotonic() + (options.refusalDelayMs ?? SECOND);
    const isHeard = !guesses.areSpent(remote);
    if (isHeard && password !== undefined && (await this.consult({ method: "password", password }, "a password")))
      return;
    // Noted first, so that a guess is logged even if its connection does not outlast the wait.
    this.noteRefusal(isHeard ? "The password was refused." : "There were too many wrong passwords from this address.");
    await sleep(platform.clock, Math.max(0, answerAt - platform.clock.monotonic()), signal);
    this.listMethods(false);
  }

  private async tryKey(request: Message): Promise<void> {
    const { transport, userKeys, signal } = this.context;
    const [isSigned, name, blob] = [request.flag(), request.text(), request.string()];
    if (!userKeys.knows(name)) return this.refuse(`The key algorithm ${quote(name)} is not allowed.`);
    // Any key is invited to sign. So the provider never sees an unproved one, and no stranger learns whose a key is.
    if (!isSigned) return transport.post(message(numbers.USERAUTH_PK_OK, name, blob));

    const signed = encode(transport.sessionId, { raw: request.bytes.subarray(0, request.offset) });
    const claim = { ...this.progress.visitor, name, blob, signed, signature: request.string(), signal };
    const proven = await userKeys.prove(claim).catch((error: unknown) => {
      if (!isLichenError(error)) throw error;
      return this.refuse(error.message);
    });
    if (!proven) return;
    const shown = `the key ${sshFingerprint(proven.proof.key)}`;
    if (await this.consult(proven.proof, shown, proven.allowsTerminal)) return;
    this.refuse(`The provider refused ${shown}.`);
  }

  /** Asks the provider, and answers the client unless the verdict is a rejection. Returns whether it has answered. */
  private async consult(evidence: Evidence, shown: string, allowsTerminal = true): Promise<boolean> {
    const { context, progress } = this;
    const { visitor, passed } = progress;
    let verdict: types.LoginVerdict | undefined;
    try {
      verdict = await context.options.authenticate({ ...visitor, passed: [...passed], ...evidence });
    } catch (error) {
      context.report({ kind: "failure", ...visitor, message: messageOf(error), error });
    }
    if (verdict?.outcome !== "accept" && verdict?.outcome !== "partial") verdict = undefined;
    const isPassword = evidence.method === "password";
    if (isPassword && !verdict) context.guesses.noteWrong(visitor.remote);
    throwIfCancelled(context.signal);
    // Guesses on other connections may have reached the limit while this one was being checked.
    if (!verdict || (isPassword && context.guesses.areSpent(visitor.remote))) return false;
    progress.allowsTerminal &&= allowsTerminal;
    if (verdict.outcome === "partial") {
      passed.push(evidence.method === "password" ? { method: "password" } : evidence);
      progress.methods = verdict.next;
      this.listMethods(true);
    } else {
      this.admission = { visitor, account: verdict.account, allowsTerminal: progress.allowsTerminal };
      context.transport.post(message(numbers.USERAUTH_SUCCESS));
      context.report({ kind: "login", ...visitor, message: `Logged in with ${shown}.` });
    }
    return true;
  }

  private noteRefusal(why: string): void {
    this.refusals++;
    this.context.report({ kind: "refusal", ...this.progress.visitor, message: why });
  }

  private refuse(why: string): void {
    this.noteRefusal(why);
    this.listMethods(false);
  }

  private listMethods(isPartial: boolean): void {
    this.context.transport.post(message(numbers.USERAUTH_FAILURE, [...this.progress.methods], isPartial));
  }
}

export function admit(context: LoginContext): Promise<Admission> {
  return new Login(context).run();
}
