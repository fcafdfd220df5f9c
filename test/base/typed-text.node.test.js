import { createHash } from "node:crypto";
import { parseFingerprint } from "../../src/base/fingerprint.ts";
import { parseJsonFile } from "../../src/base/json.ts";
import { digest } from "../../src/crypto/hashes/hashes.ts";
import { publicSha1 } from "../../src/crypto/hashes/sha1.ts";
import { isHash } from "../../src/settings/trust.ts";
import { splitSshUrl } from "../../src/ssh/url.ts";
import assert from "../support/assert.js";
import { fc } from "../support/property.js";

const holds = (arbitrary, check) => fc.assert(fc.property(arbitrary, check), { seed: 1, numRuns: 300 });

describe("what people type", () => {
  it("is a fingerprint in each spelling that tools print", () => {
    holds(fc.uint8Array({ minLength: 32, maxLength: 32 }), (bytes) => {
      const [hex, base64] = ["hex", "base64"].map((form) => Buffer.from(bytes).toString(form));
      const [bare, parted] = [
        base64.slice(0, -1),
        (by, size = 2) =>
          hex
            .match(new RegExp(`.{${size}}`, "g"))
            .join(by)
            .toUpperCase(),
      ];
      for (const text of [
        ...[
          hex,
          `0x${hex}`,
          `\u200e${parted(" ")} `,
          parted("-"),
          parted(" ", 8),
          `${hex}  ab.pem`,
          `SHA2-256(stdin)= ${hex}`,
        ],
        ...[
          `sha256 Fingerprint=${parted(":")}`,
          `\t SHA256: ${parted(":")}`,
          `Cert Hash(sha256): ${hex}`,
          `sha256:${hex}`,
        ],
        ...[
          base64,
          bare,
          `sha256//${base64}`,
          `sha256/${base64}`,
          `pin-sha256="${base64}"`,
          `256 SHA256:${bare} a@b (ED25519)`,
        ],
      ])
        assert.equal(parseFingerprint(text), hex, text);
    });
  });

  it("is a file's name where it could be one", () => {
    const hex = "ab".repeat(32);
    for (const path of [`${hex}.pem`, `root/${hex}`, `/${"a/".repeat(20)}bb`, "ca.pem"])
      assert.equal(isHash(path), false, path);
    assert.equal(isHash(hex), true);
  });

  it("is decoded in an ssh:// path", () => {
    assert.deepEqual(splitSshUrl("ssh://a@b/my%20logs/gr%C3%BCn 100%.txt"), ["a@b", "/my logs/grün 100%.txt"]);
  });

  it("is JSON whose slip is told by its line, and not quoted", () => {
    for (const [text, message] of [
      ['{\n"a": [1,\n]}', /line 2: .*comma has nothing/],
      ['{\r\n"a": 1\r\n"secret": 2}', /line 3: .*comma is expected/],
      ['{"a": {},\n\nb: []}', /line 3: .*double quotes/],
      ['{\n"a": "C:\\secret"}', /line 2: .*backslash/],
      ['{\n"a": "secret\n}', /line 2: .*not closed/],
      ['{\n"a": True}', /line 2: .*value is expected/],
      ['{\n"a": [\n', /line 2: .*cut short/],
      ["{}\n}", /line 2: .*follows its end/],
    ])
      assert.ok(!assert.throws(() => parseJsonFile("f", text), { message }).message.includes("secret"));
    holds(
      fc.json(),
      (text) => void assert.throws(() => parseJsonFile("f", `[${text},\n?]`), { message: /line 2: .*value is/ }),
    );
  });

  it("is JSON also as it was copied from a page", () => {
    assert.deepEqual(parseJsonFile("f", '```json\r\n{\r\n\xa0\xa0"a": 1\r\n}\r\n```\r\n'), { a: 1 });
  });

  it("is compared with a thumbprint that agrees with OpenSSL's", () => {
    holds(
      fc.uint8Array({ maxLength: 300, size: "max" }),
      (bytes) => digest({}, publicSha1, bytes).join() === createHash("sha1").update(bytes).digest().join(),
    );
  });
});
