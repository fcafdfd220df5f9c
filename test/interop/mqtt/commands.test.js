import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer as createHttpServer } from "node:http";
import { connect } from "node:net";
import { createServer as createTlsServer } from "node:tls";
import { defer } from "../../../src/base/wait.ts";
import { encodePrivateKey } from "../../../src/crypto/index.ts";
import { connectMqtt } from "../../../src/mqtt/index.ts";
import { encodeCertificates, issueCredential } from "../../../src/x509/index.ts";
import { lichenCommandOn, lichenOn } from "../../support/engines.js";
import { platform } from "../../support/platform.js";
import { needsPrograms, runOk, start, useFolder } from "../../support/workstation.js";
import { throughGateway } from "../gateway.js";
import { startMosquitto } from "./mosquitto.js";

const listening = (server) =>
  new Promise((resolve) => server.listen(0, "127.0.0.1", () => resolve(server.address().port)));
const join = (a, b) =>
  [a, b].forEach((one, index, both) => one.on("error", () => both[1 - index].destroy()).pipe(both[1 - index]));

describe("MQTT with mosquitto", function () {
  this.timeout(120_000);
  needsPrograms("socat", "mosquitto", "mosquitto_sub", "mosquitto_pub", "mosquitto_passwd");
  const folder = useFolder();
  let broker, urls, ca;
  let names = 0;

  before(async () => {
    ca = await issueCredential(platform, { kind: "ca", subject: "CN=Plant CA" });
    writeFileSync(folder.file("ca.pem"), encodeCertificates(ca.chain));
    for (const kind of ["server", "client"]) {
      const { chain, key } = await issueCredential(platform, { kind, subject: kind, issuer: ca, hosts: ["127.0.0.1"] });
      writeFileSync(folder.file(`${kind}.pem`), encodeCertificates(chain));
      writeFileSync(folder.file(`${kind}.key`), await encodePrivateKey(platform, key));
    }
    await runOk("mosquitto_passwd", ["-c", "-b", folder.file("passwords"), "ann", "pass wörd"]);
    writeFileSync(folder.file("password.txt"), "\ufeffpass wörd\r\n");
    writeFileSync(folder.file("acl"), "topic readwrite #\ntopic deny closed/#\npattern readwrite #\n");
    writeFileSync(folder.file("psk"), `meter:${"5a".repeat(16)}\n`);
    const tls = `cafile ${folder.file("ca.pem")}\ncertfile ${folder.file("server.pem")}\nkeyfile ${folder.file("server.key")}`;
    broker = await startMosquitto(folder.path, {
      settings: `log_type all\npassword_file ${folder.file("passwords")}\nacl_file ${folder.file("acl")}\npsk_file ${folder.file("psk")}\nmax_packet_size 200000\nmax_queued_messages 0`,
      listeners: {
        plain: "",
        mqtts: `${tls}\nrequire_certificate true`,
        ws: "protocol websockets",
        wss: `protocol websockets\n${tls}`,
        low: "max_qos 1",
        psk: "psk_hint plant\nuse_identity_as_username true",
      },
    });
    urls = Object.fromEntries(
      Object.entries(broker.ports).map(([name, port]) => [
        name,
        `${/s/.test(name) ? name : "mqtt"}://127.0.0.1:${port}`,
      ]),
    );
  });
  after(() => broker?.stop());

  const CERTIFICATES = ["--roots", "ca.pem", "--cert", "client.pem", "--key", "client.key"];
  const mqtt = (engine, ...args) => lichenOn(engine, ["mqtt", ...args.flat()], { cwd: folder.path });
  async function succeeds(running) {
    const result = await running;
    assert.equal(result.status, 0, result.stderr);
    return result;
  }
  /** Resolves once it has subscribed. */
  async function subscriber(program, args) {
    const id = `subscriber${names++}x`;
    const running = start(program, [...args, "-i", id], { cwd: folder.path });
    await Promise.race([broker.waitFor(new RegExp(`SUBACK to ${id}`)), running.waitFor(/$never/)]);
    return running;
  }
  const theirs = (topic, count, ...more) =>
    subscriber("mosquitto_sub", [...broker.words, "-t", topic, "-q", "2", "-C", `${count}`, ...more]);
  const ours = (engine, ...args) =>
    subscriber(...lichenCommandOn(engine, ["--state", folder.file(`sub-${engine}`), "mqtt", "sub", ...args.flat()]));
  const publish = (...args) => runOk("mosquitto_pub", [...broker.words, ...args]);

  it("publishes through a gateway", async () => {
    const waiting = await theirs("far", 1);
    await throughGateway(folder, (way) =>
      succeeds(
        lichenOn(
          "qjs-x64",
          [...way, "mqtt", "pub", urls.mqtts, "--topic", "far", "--message", "7", "--qos", "2", ...CERTIFICATES],
          { cwd: folder.path },
        ),
      ),
    );
    assert.equal((await waiting.exited).stdout, "7\n");
  });

  for (const engine of ["node", "qjs-x64", "ce"]) {
    describe(`on ${engine}`, () => {
      it("publishes under a pre-shared key, in TLS 1.2 and 1.3", async () => {
        const [url, topic] = [`mqtts://127.0.0.1:${broker.ports.psk}`, `${engine}/psk`];
        const waiting = await theirs(topic, 2);
        const sending = (version, file) =>
          mqtt(engine, "pub", url, "--topic", topic, "--message", version, "--qos", "1", [
            "--tls-versions",
            version,
            "--psk-file",
            file,
          ]);
        writeFileSync(folder.file("wrong-psk"), `meter:${"5b".repeat(16)}\n`);
        for (const version of ["TLS12", "TLS13"]) {
          if (engine === "node")
            assert.match((await sending(version, "wrong-psk")).stderr, /not hold the same pre-shared key/);
          await succeeds(sending(version, "psk"));
        }
        assert.equal((await waiting.exited).stdout, "TLS12\nTLS13\n");
      });

      for (const [way, version, qos] of [
        ["plain", "3.1.1", 0],
        ["mqtts", "5", 2],
        ["ws", "5", 1],
        ["wss", "3.1.1", 2],
      ]) {
        it(`publishes and subscribes over ${way}, in ${version} at QoS ${qos}`, async () => {
          const [topic, flags] = [
            `${engine}/${way}/ü`,
            ["--mqtt-version", version, "--qos", `${qos}`, ...(way.endsWith("ws") ? [] : CERTIFICATES)],
          ];
          const payload = Buffer.from(Array.from({ length: 70_000 }, (_, index) => index % 251));
          writeFileSync(folder.file("payload.bin"), payload);
          const waiting = await theirs(topic, 1, "-N");
          await succeeds(mqtt(engine, "pub", urls[way], "--topic", topic, "--file", "payload.bin", flags));
          assert.ok((await waiting.exited).bytes.equals(payload));

          await publish("-t", `${topic}/kept`, "-m", "Grüße", "-r", "-q", "1");
          const listener = await ours(
            engine,
            urls[way],
            "--topic",
            "none",
            "--topic",
            `${topic}/+`,
            "--count",
            "2",
            flags,
          );
          await publish("-t", `${topic}/new`, "-f", folder.file("payload.bin"), "-q", "2");
          assert.ok(
            (await succeeds(listener.exited)).bytes.equals(
              Buffer.concat([Buffer.from("Grüße\n"), payload, Buffer.from("\n")]),
            ),
          );
        });
      }

      it("queues while the broker is away, and sends the outbox first", async () => {
        const own = await startMosquitto(folder.path);
        await own.stop();
        const pub = (message, ...flags) => mqtt(engine, "pub", own.url, "-t", "q", "-m", message, "--json", flags);
        assert.match((await succeeds(pub("1", "--queue"))).stderr, /Messages in the outbox: 1/);
        assert.deepEqual(JSON.parse((await succeeds(pub("2", "--queue", "--qos", "2"))).stdout), { queued: 2 });
        assert.equal((await pub("not queued", "--qos", "1")).status, 1);
        await own.start();
        try {
          const waiting = start("mosquitto_sub", [...own.words, "-t", "q", "-C", "4"]);
          await own.waitFor(/SUBACK/);
          await succeeds(pub("3"));
          assert.deepEqual(JSON.parse((await succeeds(pub("4", "--queue"))).stdout), { queued: 0 });
          assert.equal((await waiting.exited).stdout, "1\n2\n3\n4\n");
        } finally {
          await own.stop();
        }
      });
    });
  }

  it("logs in, and says so when that is refused, without the password", async () => {
    const url = urls.plain.replace("//", "//ann@");
    for (const version of ["5", "3.1.1"]) {
      const flags = ["-t", "a", "-m", "b", "--mqtt-version", version];
      await succeeds(mqtt("node", "pub", url, flags, "--password-file", "password.txt"));
      const { status, stderr } = await mqtt("node", "pub", url, flags, "--password", "hunter2");
      assert.deepEqual([status, stderr], [1, "lichen: The broker refused the connection: not authorized.\n"]);
    }
  });

  it("refuses a broker that it does not trust, or that has another name", async () => {
    for (const [url, flags, reason] of [
      [urls.mqtts, [], /trust/],
      [urls.wss, [], /trust/],
      [urls.mqtts.replace("127.0.0.1", "localhost"), CERTIFICATES, /localhost/],
    ]) {
      const { status, stderr } = await mqtt("node", "pub", url, "-t", "a", "-m", "b", flags);
      assert.deepEqual([status, reason.test(stderr)], [1, true], stderr);
    }
  });

  it("tells of the broker's limits and rules, and of wrong usage", async () => {
    writeFileSync(folder.file("large.bin"), Buffer.alloc(200_000));
    for (const [args, status, reason] of [
      [[urls.low, "-t", "a", "-m", "b", "-q", "2"], 1, /no QoS above 1/],
      [[urls.plain, "-t", "a", "-f", "large.bin"], 1, /limit of 200000 bytes/],
      [[urls.plain, "-t", "closed/a", "-m", "b", "--queue"], 1, /"closed\/a" is dropped.*not authorized/],
      [[urls.plain, "-t", "a/#", "-m", "b"], 2, /not a topic/],
      [[urls.plain, "-t", "a", "-f", "absent"], 2, /absent/],
      [[urls.plain, "-t", "a"], 2, /--message or --file/],
    ]) {
      const result = await mqtt("node", "pub", args);
      assert.deepEqual([result.status, reason.test(result.stderr)], [status, true], result.stderr);
    }
  });

  it("leaves a will only if it is cut off", async () => {
    const waiting = await theirs("will", 1);
    for (const signal of ["SIGTERM", "SIGKILL"]) {
      const listener = await ours("node", urls.plain, "-t", "a", "--will-topic", "will", "--will-message", signal);
      await publish("-t", "a", "-m", "ready");
      await listener.waitFor(/ready/);
      listener.child.kill(signal);
      assert.equal((await listener.exited).status, signal === "SIGTERM" ? 0 : signal);
    }
    assert.equal((await waiting.exited).stdout, "SIGKILL\n");
  });

  it("gets each message of a persistent session once, over several runs", async () => {
    const sub = async (count) =>
      (
        await succeeds(
          mqtt(
            "node",
            "sub",
            urls.plain,
            "-t",
            "kept",
            "-q",
            "2",
            "--persistent",
            "-i",
            "keeper",
            "-C",
            count,
            "--json",
          ),
        )
      ).stdout;
    await runOk("mosquitto_sub", [...broker.words, "-t", "kept", "-q", "2", "-c", "-i", "keeper", "-E"]);
    for (const message of ["1", "2", "3"]) await publish("-t", "kept", "-m", message, "-q", "2");
    const lines = `${await sub("1")}${await sub("2")}`.trim().split("\n");
    assert.deepEqual(
      lines.map(JSON.parse),
      ["1", "2", "3"].map((payload) => ({ topic: "kept", payload, qos: 2, retain: false })),
    );
  });

  it("carries the properties of version 5 both ways", async () => {
    const waiting = await theirs("to", 1, "-V", "5", "-F", "%C %R %D %P %E");
    const { promise, resolve } = defer();
    const client = await connectMqtt(platform, urls.plain, { onMessage: resolve });
    const properties = {
      contentType: "text/csv",
      responseTopic: "back",
      correlationData: Uint8Array.of(55),
      userProperties: [
        ["a", "b"],
        ["a", "c"],
      ],
    };
    await client.publish("to", "", { properties: { ...properties, expirySeconds: 600 } });
    assert.match((await waiting.exited).stdout, /^text\/csv back 7 a:b a:c (600|59\d)\n$/);
    await client.subscribe("from");
    const flags = [
      "content-type text/csv",
      "response-topic back",
      "correlation-data 7",
      "user-property a b",
      "user-property a c",
    ];
    await publish("-t", "from", "-n", "-V", "5", ...flags.flatMap((flag) => `-D publish ${flag}`.split(" ")));
    assert.deepEqual((await promise).properties, properties);
    await client.close();
  });

  it("reads 5,000 retained messages from one subscription", async () => {
    let count = 0;
    const client = await connectMqtt(platform, urls.plain, { onMessage: ({ retain }) => (count += retain) });
    const report = (_, index) => client.publish(`fleet/${index}`, "x".repeat(300), { qos: 1, retain: true });
    await Promise.all(Array.from({ length: 5000 }, report));
    await client.subscribe("fleet/#");
    await client.unsubscribe("fleet/#");
    await client.close();
    assert.equal(count, 5000);
  });

  it("names mqtt by ALPN on port 443, or what it is told to", async () => {
    const offers = [];
    const [cert, key] = ["server.pem", "server.key"].map((name) => readFileSync(folder.file(name)));
    const front = createTlsServer({ cert, key, ALPNProtocols: ["mqtt", "x-amzn-mqtt-ca"] }, (near) => {
      offers.push(near.alpnProtocol);
      join(near, connect(broker.ports.plain, "127.0.0.1"));
    });
    const port = await listening(front);
    try {
      const network = { connect: (_, wait) => platform.network.connect({ host: "127.0.0.1", port }, wait) };
      for (const url of ["mqtts://127.0.0.1:443", "mqtts://127.0.0.1"])
        await (await connectMqtt({ ...platform, network }, url, { tls: { trust: { roots: ca.chain } } })).close();
      await succeeds(
        mqtt(
          "node",
          "pub",
          `mqtts://127.0.0.1:${port}`,
          "-t",
          "a",
          "-m",
          "b",
          "--roots",
          "ca.pem",
          "--alpn",
          "x-amzn-mqtt-ca",
        ),
      );
      assert.deepEqual(offers, ["mqtt", false, "x-amzn-mqtt-ca"]);
    } finally {
      front.close();
    }
  });

  it("goes through a proxy", async () => {
    const tunnels = [];
    const proxy = createHttpServer().on("connect", ({ url }, near) => {
      tunnels.push(url);
      near.write("HTTP/1.1 200 OK\r\n\r\n");
      join(near, connect(Number(url.split(":")[1]), "127.0.0.1"));
    });
    const flags = [
      "-t",
      "a",
      "-m",
      "b",
      "-q",
      "1",
      "--proxy",
      `http://127.0.0.1:${await listening(proxy)}`,
      ...CERTIFICATES,
    ];
    try {
      for (const way of ["mqtts", "ws"]) await succeeds(mqtt("node", "pub", urls[way], flags));
      assert.deepEqual(
        tunnels,
        [broker.ports.mqtts, broker.ports.ws].map((port) => `127.0.0.1:${port}`),
      );
    } finally {
      proxy.close();
    }
  });
});
