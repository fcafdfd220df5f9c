import { fromHex, toHex } from "../../src/base/bytes.ts";
import { isLichenError } from "../../src/base/errors.ts";
import { decodeLatin1 } from "../../src/base/text.ts";
import { dial, serve } from "../../src/net/index.ts";
import assert from "../support/assert.js";
import { createSandbox } from "../support/platform.js";
import { fc, holds } from "../support/property.js";

const CONNECTED = "05000001" + "7f000001" + "0050";

/** Dials through a proxy that gives these answers in turn. Returns what it heard, and what the client read next. */
async function through(proxy, address, answers) {
  const [device, heard] = [createSandbox(), []];
  const server = await serve(device, "proxy.test:1080", async (connection) => {
    for (const answer of answers) {
      heard.push(toHex(await connection.read()));
      await connection.write(fromHex(answer));
    }
  });
  try {
    const next = await (await dial(device, address, { proxy })).read();
    return [...heard, next ? decodeLatin1(next) : ""];
  } finally {
    await server.close();
  }
}

describe("SOCKS 5", () => {
  it("logs in, hands over the name, and keeps what follows the answer @core", async () => {
    assert.deepEqual(
      await through("SOCKS5H://a%3A:p@é@proxy.test", "b.c:443", ["0502", "0100", "050000030161" + "0050" + "6869"]),
      ["05020002", "0102613a" + "047040c3a9", "05010003" + "03622e63" + "01bb", "hi"],
    );
  });

  it("sends an address as its bytes", async () => {
    const requestFor = async (address) => (await through("socks5://proxy.test:1080", address, ["0500", CONNECTED]))[1];
    assert.equal(await requestFor("10.0.0.1:1"), "05010001" + "0a000001" + "0001");
    assert.equal(await requestFor("[::1]:1"), `05010004${"0".repeat(31)}1` + "0001");
  });

  it("names each refusal", async () => {
    for (const [login, answers, code, message] of [
      ["", ["05ff"], "authentication-failed", /needs a name/],
      ["", ["0502"], "authentication-failed", /needs a name/],
      ["a:hunter2@", ["0502", "0101"], "authentication-failed", /^(?!.*hunter2).*refused the name/],
      ["", ["0500", "0502"], "refused-by-peer", /rules forbid/],
      ["", ["0500", "0505"], "connection-refused", /b\.c:1/],
      ["", ["4854"], "protocol-violation", /does not speak SOCKS/],
      ["", ["0500", "05"], "connection-lost", /closed/],
    ])
      await assert.rejects(through(`socks5://${login}proxy.test`, "b.c:1", answers), { code, message });
    await assert.rejects(through("socks4://proxy.test", "b.c:1", []), { code: "unsupported" });
  });

  it("connects only on a whole and good answer", () =>
    holds(
      fc.asyncProperty(fc.uint8Array({ minLength: 1, maxLength: 12, max: 5 }), async (bytes) => {
        const answer = `05${toHex(bytes)}`;
        const outcome = await through("socks5://proxy.test", "b.c:1", ["0500", answer]).catch((error) => error);
        return Array.isArray(outcome) ? /^0500..0[13]/.test(answer) : isLichenError(outcome);
      }),
      50,
    ));
});
