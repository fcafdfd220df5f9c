import * as der from "../../src/asn1/der-writer.ts";
import { validate } from "../../src/x509/index.ts";
import assert from "../support/assert.js";
import { createSandbox } from "../support/platform.js";
import { codesOf } from "./support/device.js";
import { chainWith, NONCONFORMING, ODDITIES } from "./support/nonconforming.js";
import { DAY, extension, issue, issueCa, NOW } from "./support/pki.js";

const check = (chain, options) =>
  validate(createSandbox({ now: NOW }), chain.slice(0, -1), { roots: chain.slice(-1), ...options });
const wordsOf = ({ problems }) => problems.map(({ message }) => message).join(" ");

describe("a strict validation", () => {
  it("accepts a chain that conforms", async () =>
    assert.equal(wordsOf(await check(chainWith(), { strict: true })), ""));

  for (const [changes, words] of NONCONFORMING) {
    it(`alone refuses with ${words}`, async () => {
      const chain = chainWith(changes());
      assert.equal(wordsOf(await check(chain)), "");
      const result = await check(chain, { strict: true });
      assert.deepEqual([...new Set(codesOf(result))], ["nonconforming"]);
      assert.match(wordsOf(result), words);
    });
  }
});

describe("a fault of encoding in an extension", () => {
  for (const [title, leaf] of Object.entries(ODDITIES)) {
    it(`is harmless if it is ${title}`, async () => {
      assert.equal(wordsOf(await check(chainWith({ leaf: leaf() }), { host: "a.test" })), "");
    });
  }

  it("is otherwise named, without the untrue problems that would follow from it", async () => {
    const leaf = { names: undefined, extensions: [extension("2.5.29.17", der.unsigned(1))] };
    const { problems } = await check(chainWith({ leaf }), { host: "a.test" });
    assert.equal(problems.length, 1);
    assert.match(problems[0].message, /2\.5\.29\.17 \(subjectAltName\)/);
  });

  it("does not hide that a responder may be named", async () => {
    const leaf = { extensions: [extension("1.3.6.1.5.5.7.1.1", der.unsigned(1))] };
    assert.deepEqual(codesOf(await check(chainWith({ leaf }))), ["revocation-unknown"]);
  });
});

describe("a root's purposes and dates", () => {
  async function codesUnder(rootTrust, leaf, options) {
    const root = Object.assign(issueCa("Root"), { rootTrust });
    return codesOf(
      await check([issue("Leaf", root, { names: ["dns:a.test", "email:a@a.test"], ...leaf }), root], options),
    );
  }
  const [SERVER, EMAIL] = [{ host: "a.test" }, { email: "a@a.test" }];

  it("limit it to its purposes", async () => {
    assert.deepEqual(await codesUnder({ email: true }, {}, EMAIL), []);
    assert.deepEqual(await codesUnder({ email: true }, {}, SERVER), ["wrong-usage"]);
    assert.deepEqual(await codesUnder({ server: true }, {}, EMAIL), ["wrong-usage"]);
  });

  it("end its trust for what was issued after a date, for that purpose alone", async () => {
    const trust = { server: new Date(NOW - 10 * DAY).toISOString(), email: true };
    assert.deepEqual(await codesUnder(trust, { from: NOW - 11 * DAY }, SERVER), []);
    assert.deepEqual(await codesUnder(trust, { from: NOW - 9 * DAY }, SERVER), ["distrusted"]);
    assert.deepEqual(await codesUnder(trust, { from: NOW - 9 * DAY, usages: ["server"] }), ["distrusted"]);
    assert.deepEqual(await codesUnder(trust, { from: NOW - 9 * DAY }, EMAIL), []);
  });
});
