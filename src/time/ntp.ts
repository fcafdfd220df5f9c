// SNTP (RFC 4330): one question, asked again while no answer comes.
import { type Address, formatAddress, parseAddress } from "../base/address.ts";
import { type CancelSignal, createCanceller } from "../base/cancel.ts";
import { isLichenError, LichenError } from "../base/errors.ts";
import { SECOND } from "../base/time.ts";
import type { WaitOptions } from "../base/wait.ts";
import type { Datagrams } from "../hal/network.ts";
import { sleep, withDeadline } from "../net/timers.ts";
import { encodeHeader, isAnswerTo, NONCE_SIZE, readHeader } from "./ntp-packet.ts";
import type { TimePlatform, TimeReading, TimeSource } from "./source.ts";

export const NTP_PORT = 123;

const DEFAULT_TIMEOUT_MS = 10 * SECOND;
/** Servers take anything under 2 s for a flood. */
const RESEND_MS = 3 * SECOND;
const MAX_REQUESTS = 3;

/** What NTS adds to the exchange. */
export interface Protection {
  /** The whole request. Undefined if no more can be made. */
  seal(header: Uint8Array): Uint8Array | undefined;
  isAuthentic(request: Uint8Array, answer: Uint8Array): boolean;
}

type Measurement = Omit<TimeReading, "authenticated">;

export function requireUdp({ network }: TimePlatform): (to: Address, options: WaitOptions) => Promise<Datagrams> {
  const open = network.openDatagrams?.bind(network);
  if (open) return open;
  throw new LichenError(
    "unavailable",
    "This target has no UDP. Take the time from an https:// address, or use a gateway.",
  );
}

/** A packet that fails a check is dropped and the wait goes on, so that a forger cannot end it. */
export async function askNtp(
  platform: TimePlatform,
  server: Address,
  { signal, timeoutMs = DEFAULT_TIMEOUT_MS }: WaitOptions,
  protection?: Protection,
): Promise<Measurement> {
  const { clock, random } = platform;
  const socket = await requireUdp(platform)(server, { signal, timeoutMs });
  const requests: { readonly packet: Uint8Array; readonly at: number }[] = [];
  const finished = createCanceller();
  let dropped: string | undefined;

  async function keepAsking(until: CancelSignal): Promise<never> {
    for (;;) {
      const header = encodeHeader(random.bytes(NONCE_SIZE));
      const packet = requests.length < MAX_REQUESTS && (protection ? protection.seal(header) : header);
      if (packet) {
        requests.push({ packet, at: clock.monotonic() });
        await socket.send(packet);
      }
      await sleep(clock, RESEND_MS, until);
    }
  }

  async function awaitAnswer(): Promise<Measurement> {
    for (;;) {
      const [answer, arrived] = [await socket.receive(), clock.monotonic()];
      const request = requests.find(({ packet }) => isAnswerTo(packet, answer));
      if (!request) dropped ??= "answers no request of ours, so it is replayed or forged";
      else if (protection?.isAuthentic(request.packet, answer) === false) dropped = "is not authentic, so it is forged";
      else {
        // §5. A server that claims to have taken longer than the whole trip gains nothing by it.
        const { received, sent } = readHeader(answer);
        const oneWay = Math.max(0, arrived - request.at - (sent - received)) / 2;
        return { offsetMs: sent + oneWay - arrived, uncertaintyMs: oneWay };
      }
    }
  }

  try {
    return await withDeadline(clock, { signal, timeoutMs }, `waiting for ${formatAddress(server)}`, () =>
      Promise.race([awaitAnswer(), keepAsking(finished.signal)]),
    );
  } catch (error) {
    if (!dropped || !isLichenError(error, "timeout")) throw error;
    throw new LichenError("integrity-failed", `No usable answer came. A packet that did ${dropped}.`, { cause: error });
  } finally {
    finished.abort();
    await socket.close();
  }
}

/** Plain NTP at `host` or `host:port`. Anyone on the way can forge it. */
export function ntpTime(address: string): TimeSource {
  const server = parseAddress(address, NTP_PORT);
  return {
    name: `ntp://${formatAddress(server).replace(/:123$/, "")}`,
    read: async (platform, query) => ({ ...(await askNtp(platform, server, query)), authenticated: false }),
  };
}
