// Sends each sale from a serial keypad to a server over mutual TLS, and shows the answer on the keypad.
//
//   payment-terminal.ts PORT SERVER-URL
//
// The keypad sends an amount in cents on a line. The terminal's certificate is in its store, where `lichen enrol` puts it.
import { toHex } from "lichen";
import { confirm } from "lichen/deploy";
import { holdRestart } from "lichen/fleet";
import { Conversation, sleep } from "lichen/net";
import { platform as system } from "lichen/node";
import { httpsTime, syncTime, withKeptTime } from "lichen/time";
import { createFetch } from "lichen/web";
import { credentialsFromStore } from "lichen/x509";

const TRIES = 3;

const platform = await withKeptTime(system);
const [port, server] = platform.process.args;
if (!port || !server) throw new Error("Usage: payment-terminal PORT SERVER-URL");

// The store is read for each connection, so a renewed certificate is used at once.
const fetch = createFetch(platform, {
  tls: { credentials: (request) => credentialsFromStore(platform, request) },
  timeoutMs: 15_000,
});

/** Each try has the same key, so the server charges once even if only its answer was lost. */
async function charge(cents: number): Promise<"APPROVED" | "DECLINED" | "UNKNOWN"> {
  const headers = { "Content-Type": "application/json", "Idempotency-Key": toHex(platform.random.bytes(16)) };
  for (let tries = 1; tries <= TRIES; tries++) {
    try {
      const response = await fetch(`${server}/sales`, { method: "POST", headers, body: JSON.stringify({ cents }) });
      await response.body?.cancel();
      if (response.status < 500) return response.status === 201 ? "APPROVED" : "DECLINED";
    } catch (error) {
      console.error(`Try ${tries} failed: ${(error as Error).cause}`);
    }
    await sleep(platform.clock, 500 * tries);
  }
  return "UNKNOWN";
}

// The board may have woken in 1970.
await syncTime(platform, { from: [httpsTime(server)] });
const keypad = new Conversation(platform, await platform.serial.open(port, { baudRate: 9600 }), {
  timeoutMs: Infinity,
});
await keypad.writeLine("READY");
// It has reached its server and its keypad, so a new version may stay.
await confirm(platform);

while (!(await keypad.hasEnded())) {
  const amount = await keypad.readLine();
  // An update waits until the customer has the answer.
  const release = await holdRestart(platform);
  await keypad.writeLine(/^[1-9]\d{0,6}$/.test(amount) ? await charge(Number(amount)) : "INVALID");
  await release();
}
