// A client's options, checked and with their defaults.

import { toHex } from "../base/bytes.ts";
import { shareOfMemory } from "../base/memory.ts";
import { refuseStrayOptions } from "../base/options.ts";
import type { Platform } from "../hal/platform.ts";
import { checkClientOptions, MISPLACED_BESIDE_TLS } from "../tls/option-checks.ts";
import type { BrokerAddress } from "./address.ts";
import { invalid } from "./fields.ts";
import { encodeConnect, type Greeting } from "./greeting.ts";
import type { MqttOptions } from "./options.ts";

/** Every broker takes 23 letters and digits (3.1.1 §3.1.3.1). */
export function newClientId({ random }: Pick<Platform, "random">): string {
  return `lichen${toHex(random.bytes(8))}`;
}

export function settle(
  platform: Pick<Platform, "random" | "memoryBytes">,
  address: BrokerAddress,
  options: MqttOptions,
): Greeting {
  const misplaced = { ...MISPLACED_BESIDE_TLS, "": "username" };
  refuseStrayOptions("an MQTT client", options, { takes: "tls proxy user password version clientId", misplaced });
  checkClientOptions("tls", options.tls ?? {});
  const { outbox, version, maxInFlight = 1, persistent = !!outbox, clientId = outbox?.clientId } = options;
  if (version !== undefined && version !== "5" && version !== "3.1.1") throw invalid('The version is "5" or "3.1.1".');
  if (address.url && !options.webSocket) throw invalid("This URL needs the option webSocket: overWebSocket().");
  if (persistent && !clientId) throw invalid("A persistent session needs a clientId.");
  if (!(maxInFlight >= 1 && maxInFlight <= 10_000)) throw invalid("maxInFlight is from 1 to 10,000.");
  const greeting = {
    ...options,
    persistent,
    clientId: clientId ?? newClientId(platform),
    user: options.user ?? address.user,
    password: options.password ?? address.password,
    keepAliveSeconds: options.keepAliveSeconds ?? 60,
    maxPacketBytes: options.maxPacketBytes ?? shareOfMemory(platform, 32, 2 ** 18, 2 ** 24),
    onError: unfailing(options.onError),
    onConnect: unfailing(options.onConnect),
  };
  // What cannot be sent is refused now, and not when the device is next online.
  encodeConnect(greeting, "5");
  return greeting;
}

/** A broken log must not stop the client. */
function unfailing<Args extends unknown[]>(listener?: (...args: Args) => void): (...args: Args) => void {
  return (...args) => {
    try {
      listener?.(...args);
    } catch {
      // There is nobody left to tell.
    }
  };
}
