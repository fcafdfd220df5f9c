// What every Serial promises. The far end of the cable echoes, and pulls the plug when it reads "unplug".
import { StreamReader } from "../../src/base/stream-reader.ts";
import { decodeLatin1, encodeLatin1 } from "../../src/base/text.ts";
import { sleep } from "../../src/net/timers.ts";
import assert from "../support/assert.js";
import { platform } from "../support/platform.js";
import { pattern } from "./tcp-suite.js";

describe("a serial port @core", () => {
  const open = (options) => platform.serial.open(platform.process.env("LICHEN_TEST_PORT"), options);

  it("carries every byte value, both ways at once", async () => {
    const port = await open();
    const sent = pattern(100_000);
    const [back] = await Promise.all([new StreamReader(port, "The echo").readExactly(sent.length), port.write(sent)]);
    assert.ok(decodeLatin1(back) === decodeLatin1(sent));
    await port.end();
    await port.close();
  });

  it("applies its settings", async () => {
    for (const [options, ...words] of [
      [{ baudRate: 9600, stopBits: 2, flowControl: "rtscts" }, "speed 9600", " cstopb", " crtscts", "-ixon", "-echo "],
      [
        { flowControl: "xonxoff", parity: "none" },
        "speed 115200",
        "-cstopb",
        "-crtscts",
        " ixon",
        " ixoff",
        "start = ^Q",
        "stop = ^S",
      ],
    ]) {
      const port = await open(options);
      await port.write(encodeLatin1("settings"));
      const settings = decodeLatin1(await new StreamReader(port, "The settings").readLine(4000));
      for (const word of words) assert.ok(settings.includes(word), `${word} in ${settings}`);
      await port.close();
    }
  });

  it("keeps waiting on a quiet line, until it is closed", async () => {
    const port = await open();
    const reading = assert.rejects(port.read(), { code: "closed" });
    await sleep(platform.clock, 350);
    await port.close();
    await reading;
    await assert.rejects(port.write(Uint8Array.of(1)), { code: "closed" });
  });

  it("refuses a missing port, a bad setting, and lines that a pty lacks", async () => {
    await assert.rejects(platform.serial.open("no-such-port"), { code: "not-found" });
    await assert.rejects(open({ dataBits: 9 }), { code: "invalid-argument" });
    await assert.rejects(open({ dtr: false }), { code: "unsupported" });
  });

  it("ends a wait with an error when it is unplugged", async () => {
    const port = await open();
    const lost = { code: "connection-lost", message: /unplugged/ };
    await port.write(encodeLatin1("unplug"));
    await assert.rejects(port.read(), lost);
    await assert.rejects(port.write(Uint8Array.of(1)), lost);
    await port.close();
  });
});
