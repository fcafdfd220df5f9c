import { toHex } from "../../base/bytes.ts";
import { ignoreError, isLichenError, messageOf } from "../../base/errors.ts";
import { encodeUtf8, quote } from "../../base/text.ts";
import { digest, sha256 } from "../../crypto/hashes/hashes.ts";
import { joinPath } from "../../files/paths.ts";
import type { Platform } from "../../hal/platform.ts";
import { parseBrokerUrl } from "../../mqtt/address.ts";
import { connectMqtt, createMqttClient } from "../../mqtt/client.ts";
import { encodeTopic } from "../../mqtt/messages.ts";
import type { MqttMessage, MqttOptions } from "../../mqtt/options.ts";
import { openOutbox, type Outbox } from "../../mqtt/outbox.ts";
import { parseInteger, usageError } from "../../settings/flags.ts";
import { printJson, printMessage, readInput } from "../../settings/io.ts";
import { defineCommand, JSON_FLAG } from "../command.ts";
import { BROKER_FLAGS, readBrokerOptions, readQos, URL_HELP } from "./broker.ts";

type Message = Omit<MqttMessage, "properties">;

interface Broker {
  readonly url: string;
  readonly options: MqttOptions;
}

/** What was queued for one broker, user or scheme never goes to another, and so never in the clear by mistake. */
function outboxFolderOf(platform: Platform, { url, options }: Broker): string {
  const { scheme, host, port, url: page } = parseBrokerUrl(url);
  const key = digest(platform, sha256, encodeUtf8(JSON.stringify([scheme, host, port, page?.target, options.user])));
  const name = `${host.replace(/[^\w.-]/g, "_").slice(0, 40)}-${toHex(key).slice(0, 16)}`;
  return joinPath(platform.files, platform.stateFolder, "outboxes", name);
}

interface Sending {
  /** How many messages left the outbox undelivered. Each has been told of. */
  readonly losses: number;
  /** Why some are still in it. */
  readonly failure?: unknown;
}

/** Adds `message`, if there is one, sends what it can, and closes the outbox. */
async function sendOutbox(platform: Platform, to: Broker, outbox: Outbox, message?: Message): Promise<Sending> {
  let losses = 0;
  const onError = (error: unknown, refused?: MqttMessage): void => {
    losses++;
    void printMessage(
      platform,
      (refused ? `A message to ${quote(refused.topic)} is dropped. ` : "") + messageOf(error),
    );
  };
  const client = createMqttClient(platform, to.url, { ...to.options, outbox, onError });
  const add = async (): Promise<void> => message && client.publish(message.topic, message.payload, message);
  try {
    await add().catch(async (error: unknown) => {
      if (!isLichenError(error, "limit-exceeded", "disk-full")) throw error;
      // A full outbox has room again once the broker has taken it.
      await client.flush().catch(ignoreError);
      await add();
    });
    const failure = await client.flush().catch((error: unknown) => error);
    return { losses, failure: outbox.length > 0 ? failure : undefined };
  } finally {
    await client.close();
  }
}

/** It stays out of the outbox, so that a failure means that it will not be sent later. */
async function sendDirectly(platform: Platform, { url, options }: Broker, message: Message): Promise<void> {
  const client = await connectMqtt(platform, url, options);
  try {
    await client.publish(message.topic, message.payload, message);
    await client.flush();
  } finally {
    await client.close();
  }
}

export const pub = defineCommand({
  summary: "Publish a message.",
  operands: "URL",
  flags: {
    topic: { value: "TOPIC", short: "t", required: true, help: "Where it goes." },
    message: { value: "TEXT", short: "m", help: "The payload." },
    file: { value: "FILE", short: "f", help: "Or read the payload from this file, or - for standard input." },
    retain: { short: "r", help: "Have the broker keep it for later subscribers." },
    queue: { help: "Put it in the outbox first, and succeed even if the broker cannot be reached." },
    "max-queue": { value: "BYTES", help: "The size at which the outbox refuses more (1048576)." },
    ...BROKER_FLAGS,
    ...JSON_FLAG,
  },
  details: `${URL_HELP}\n\nThe QoS is 0, or 1 with --queue. Whatever waits in the outbox for this broker is sent first.`,
  example: "lichen mqtt pub mqtts://broker.example.org --topic meters/7 --message 1250 --queue",
  async run({ platform, flags, operands: [url = ""] }) {
    const { topic, message: text, file, retain, queue } = flags;
    if ((text === undefined) === (file === undefined)) throw usageError("Give --message or --file, and not both.");
    encodeTopic(topic);
    const payload = file === undefined ? encodeUtf8(text ?? "") : await readInput(platform, file, (bytes) => bytes);
    // QoS 0 has no answer, so nothing would tell when a message may leave the outbox.
    const message: Message = { topic, payload, retain, qos: readQos(flags) || (queue ? 1 : 0) };
    const to: Broker = { url, options: { ...(await readBrokerOptions(platform, url, flags)), reconnect: false } };
    const [folder, maxBytes] = [outboxFolderOf(platform, to), parseInteger("max-queue", flags["max-queue"], 1024)];

    const outbox =
      queue || (await platform.files.stat(folder)) ? await openOutbox(platform, folder, { maxBytes }) : undefined;
    try {
      const needsSending = outbox && (queue || outbox.length > 0);
      const sending = needsSending ? await sendOutbox(platform, to, outbox, queue ? message : undefined) : undefined;
      const [failure, queued] = [sending?.failure, outbox?.length ?? 0];
      if (failure && !queue) throw failure as Error;
      if (failure) await printMessage(platform, `${messageOf(failure)} Messages in the outbox: ${queued}.`);
      if (!queue) await sendDirectly(platform, to, message);
      if (flags.json) await printJson(platform, { queued });
      return sending?.losses ? 1 : 0;
    } finally {
      await outbox?.close();
    }
  },
});
