import { encodeBase64 } from "../../base/base64.ts";
import { concatBytes } from "../../base/bytes.ts";
import { isLichenError, messageOf } from "../../base/errors.ts";
import { decodeUtf8Lossy, encodeUtf8, printable, tryDecodeUtf8 } from "../../base/text.ts";
import { connectMqtt } from "../../mqtt/client.ts";
import { encodeFilter } from "../../mqtt/messages.ts";
import type { MqttMessage } from "../../mqtt/options.ts";
import { parseInteger, usageError } from "../../settings/flags.ts";
import { printMessage } from "../../settings/io.ts";
import { defineCommand } from "../command.ts";
import { BROKER_FLAGS, readBrokerOptions, readQos, URL_HELP } from "./broker.ts";

function jsonOf({ topic, payload, qos, retain }: MqttMessage): Uint8Array {
  const text = tryDecodeUtf8(payload);
  const content = text === undefined ? { payloadBase64: encodeBase64(payload) } : { payload: text };
  return encodeUtf8(`${JSON.stringify({ topic, ...content, qos, retain })}\n`);
}

/** A terminal must not obey what a publisher wrote. Anything else gets the bytes as they are. */
function lineOf({ topic, payload }: MqttMessage, showsTopic: boolean, isTerminal: boolean): Uint8Array {
  const bytes = isTerminal ? encodeUtf8(printable(decodeUtf8Lossy(payload))) : payload;
  return concatBytes(encodeUtf8(showsTopic ? `${printable(topic)} ` : ""), bytes, encodeUtf8("\n"));
}

export const sub = defineCommand({
  summary: "Print the payload of each message on a line.",
  operands: "URL [FILTER...]",
  flags: {
    topic: {
      value: "FILTER",
      short: "t",
      repeat: true,
      help: "What to receive. + stands for one level, and # for the rest.",
    },
    count: { value: "N", short: "C", help: "End after this many messages." },
    persistent: { help: "Have the broker keep messages between runs. It needs --client-id." },
    verbose: { short: "v", help: "Print the topic before each payload." },
    ...BROKER_FLAGS,
    json: { help: "Print each message as a line of JSON." },
  },
  details: `${URL_HELP}\n\nThe QoS is 0 by default. Once it has connected, it connects again whenever the link is lost.`,
  example: "lichen mqtt sub mqtts://broker.example.org --topic 'meters/#' --count 1",
  async run({ platform, flags, operands: [url = "", ...moreFilters] }) {
    const { process } = platform;
    const filters = [...flags.topic, ...moreFilters];
    if (filters.map(encodeFilter).length === 0) throw usageError("Say what to receive with --topic.");
    if (flags.persistent && flags["client-id"] === undefined) throw usageError("--persistent needs --client-id.");
    const [qos, isTerminal] = [readQos(flags), process.isTerminal("stdout")];
    let left = parseInteger("count", flags.count, 1) ?? Infinity;
    const connecting = connectMqtt(platform, url, {
      ...(await readBrokerOptions(platform, url, flags)),
      persistent: flags.persistent,
      onError: (error) => void printMessage(platform, messageOf(error)),
      async onMessage(message) {
        await process.stdio.write(flags.json ? jsonOf(message) : lineOf(message, flags.verbose, isTerminal));
        if (--left === 0) void (await connecting).close();
      },
    });
    const client = await connecting;
    const restorers = (["SIGINT", "SIGTERM"] as const).map((name) => process.onSignal(name, () => void client.close()));
    try {
      // A kept session can reach the count before the subscription is answered.
      await client.subscribe(filters, { qos }).catch((error: unknown) => {
        if (!isLichenError(error, "closed")) throw error;
      });
      await client.finished;
    } finally {
      await client.close();
      for (const restore of restorers) restore();
    }
  },
});
