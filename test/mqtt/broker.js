// A broker in memory, which shares no code with the client. It is for faults that mosquitto cannot be made to have.
import { StreamReader } from "../../src/base/stream-reader.ts";
import { decodeLatin1, encodeLatin1 } from "../../src/base/text.ts";
import { serve } from "../../src/net/index.ts";

export const URL = "mqtt://broker.test";
const NAMES = ",connect,,publish,puback,pubrec,pubrel,pubcomp,subscribe,,unsubscribe,,ping,,disconnect".split(",");

const lengthOf = (length) => (length < 128 ? [length] : [(length % 128) + 128, ...lengthOf(Math.floor(length / 128))]);
export const short = (value) => [value >> 8, value & 255];
export const text = (value) => [...short(value.length), ...encodeLatin1(value)];

export function packet(first, ...parts) {
  const body = parts.flatMap((part) => (typeof part === "string" ? [...encodeLatin1(part)] : part));
  return Uint8Array.from([first, ...lengthOf(body.length), ...body]);
}

async function readPacket(input) {
  const [first] = await input.readExactly(1);
  let length = 0;
  for (let scale = 1, byte = 128; byte >= 128; scale *= 128)
    length += ((byte = (await input.readExactly(1))[0]) % 128) * scale;
  return { name: NAMES[first >> 4], flags: first & 15, body: await input.readExactly(length) };
}

function parse({ name, flags, body }, isV5) {
  let at = 0;
  const number = () => body[at++] * 256 + body[at++];
  const string = () => ((length) => decodeLatin1(body.subarray(at, (at += length))))(number());
  const properties = () => (isV5 ? [...body.subarray(at + 1, (at += 1 + body[at]))] : []);
  if (name === "connect") {
    [at, isV5] = [10, body[6] === 5];
    return { name, isV5, isClean: (body[7] & 2) > 0, properties: properties(), clientId: string(), body };
  }
  if (name !== "publish") return { name, id: number(), body };
  const [qos, topic] = [(flags >> 1) & 3, string()];
  const id = qos && number();
  return {
    name,
    qos,
    topic,
    id,
    isRepeat: flags >= 8,
    properties: properties(),
    payload: decodeLatin1(body.subarray(at)),
  };
}

/**
 * As mosquitto does, it holds a message of QoS 2 until its PUBREL. `broker.on[name](packet, client)` may answer in its
 * place, by returning true. `stated` is its CONNACK's properties.
 */
export async function startBroker(
  device,
  { stated = [], at = "broker.test:1883", secure = (stream) => stream, alter = (bytes) => bytes } = {},
) {
  const broker = { seen: [], delivered: [], sessions: new Map(), on: {}, client: undefined };
  const answers = {
    connect({ clientId, isClean, isV5 }, client) {
      const isKept = !isClean && broker.sessions.has(clientId);
      if (!isKept) broker.sessions.set(clientId, new Map());
      client.held = broker.sessions.get(clientId);
      client.send(0x20, [Number(isKept), 0], isV5 ? [stated.length, ...stated] : []);
    },
    publish({ qos, id, payload }, client) {
      if (qos < 2) broker.delivered.push(payload);
      else if (!client.held.has(id)) client.held.set(id, payload);
      if (qos > 0) client.send(qos === 1 ? 0x40 : 0x50, short(id));
    },
    pubrel({ id }, client) {
      if (client.held.has(id)) broker.delivered.push(client.held.get(id));
      client.held.delete(id);
      client.send(0x70, short(id));
    },
    subscribe: ({ id, body }, client) => client.send(0x90, short(id), client.isV5 ? [0] : [], [body[body.length - 1]]),
    unsubscribe: ({ id }, client) => client.send(0xb0, short(id), client.isV5 ? [0, 0] : []),
    ping: (_, client) => client.send(0xd0),
    disconnect: (_, client) => client.cut(),
  };
  const server = await serve(device, at, async (connection, visit) => {
    visit.admit();
    const stream = await secure(connection);
    const input = new StreamReader(stream, "The client");
    const client = (broker.client = {
      send: (...parts) => (stream.write(alter(packet(...parts))).catch(() => {}), true),
      write: (bytes) => stream.write(bytes),
      publish: (topic, payload, qos = 0, id = 1, properties = []) =>
        client.send(
          0x30 | (qos << 1),
          text(topic),
          qos ? short(id) : [],
          client.isV5 ? [...lengthOf(properties.length), ...properties] : [],
          payload,
        ),
      cut: () => (void stream.close(), (client.isCut = true)),
    });
    while (!client.isCut) {
      const received = parse(await readPacket(input), client.isV5);
      client.isV5 ??= received.isV5;
      broker.seen.push(received);
      if (broker.on[received.name]?.(received, client) !== true) answers[received.name]?.(received, client);
    }
  });
  return Object.assign(broker, {
    close: server.close,
    all: (name) => broker.seen.filter((seen) => seen.name === name),
  });
}
