// TLS needs the time, and the time needs TLS. So a time server's certificate is checked in two steps: in the handshake,
// that it was valid at some moment after the floor, and afterwards, in full, at the time that the server gave.
import { LichenError } from "../base/errors.ts";
import { RELEASE_TIME } from "../base/release.ts";
import { formatTime } from "../base/time.ts";
import { httpsDownloads } from "../tls/client.ts";
import type { Certificate } from "../x509/certificate.ts";
import { explainProblems } from "../x509/explain.ts";
import type { ValidateOptions, Validator } from "../x509/options.ts";
import { namingFloor, validate } from "../x509/validate.ts";
import { clockShowing } from "./clock.ts";
import type { TimePlatform, TimeQuery, TimeReading } from "./source.ts";

/** One connection's check. */
export class ServerCheck {
  private readonly platform: TimePlatform;
  private readonly query: TimeQuery;
  private presented?: { readonly leaf: Certificate; readonly options: ValidateOptions };

  constructor(platform: TimePlatform, query: TimeQuery) {
    this.platform = platform;
    this.query = query;
  }

  /** For the handshake. The device's own clock has no say, since it may as well be ahead as behind. */
  readonly validator: Validator = async (_, leaf, options) => {
    const { floor } = this.query;
    this.presented = { leaf, options: { ...options, clockFloor: false } };
    const provisional = { ...this.presented.options, atOrAfter: floor, revocation: "skip" } as const;
    const result = await validate(
      this.withClock(() => floor.getTime()),
      leaf,
      provisional,
    );
    return floor.getTime() > RELEASE_TIME ? namingFloor(result, floor) : result;
  };

  /** The server's time becomes the clock, and not `at`: with `at`, a time before its revocation would excuse it. */
  async confirm(reading: Omit<TimeReading, "authenticated">): Promise<TimeReading> {
    if (!this.presented) throw new LichenError("untrusted-peer", "The server showed no certificate.");
    const { leaf, options } = this.presented;
    const now = (): number => Math.round(reading.offsetMs + this.platform.clock.monotonic());
    const wanted = { https: httpsDownloads, ...options, signal: this.query.signal, onDownload: undefined };
    const { valid, problems, warnings } = await validate(this.withClock(now), leaf, wanted);
    // What a waiver let pass proves nothing.
    if (valid) return { ...reading, authenticated: warnings.every(({ code }) => code === "revocation-unknown") };
    const message = `The server says that it is ${formatTime(now())}, and its certificate is not trusted at that time.`;
    throw new LichenError("untrusted-peer", `${message} ${explainProblems(problems)}`);
  }

  private withClock(now: () => number): TimePlatform {
    return { ...this.platform, clock: clockShowing(this.platform.clock, now) };
  }
}
