// Follows docs/first-device.md in a shell, block by block, and then makes a newcomer's mistakes on the device.
import assert from "node:assert/strict";
import { textOf, WALK } from "./pages.js";
import { useWalk } from "./walk.js";

describe(`${WALK} on quickjs`, function () {
  this.timeout(300_000);
  useWalk(WALK, "quickjs", [8443]);
});

describe(`${WALK} on ce`, function () {
  this.timeout(300_000);
  const walk = useWalk(WALK, "ce", [8443]);
  const TILL = "lichen emulate ce --state till";
  const build = (flags, signer = "signer") =>
    `echo "console.log(1)" >x.ts && lichen image build x.ts ${flags} --cert ${signer}.pem --key ${signer}.key --out x.img`;
  const runs = (code) => `echo '${code}' >x.ts && ${TILL} run x.ts`;
  const FLASH = "lichen flash x.img --to emulator:till";

  it("runs the commands in the page's text", async () => {
    const outputs = [];
    for (const [, line] of textOf(WALK).matchAll(/`(lichen emulate [^`]*)`/g))
      outputs.push((await walk.shell(line)).stdout);
    assert.match(outputs.join(""), /^EUR,1.00\n.*current +version 1 .* confirmed\nother +version 2 .* rolled back\n$/s);
  });

  const MISTAKES = {
    "no --state": ["lichen emulate ce start", 1, /No version is installed.*Name the device with --state DIR/s],
    "a mistyped --state": ["lichen emulate ce --state til status", 1, /flashed in "til".*--to emulator:til/],
    "the other profile": ["lichen emulate quickjs --state till start", 1, /use "lichen emulate ce"/],
    "a program without run": [`${TILL} till.ts`, 2, /put "run" before it/],
    "a global of Node's": [runs("setImmediate(() => {})"), 1, /QuickJS has no setImmediate. Use setTimeout/],
    "a module of Node's": [runs('import "fs"'), 2, /"fs". On ce there are no Node modules/],
    "a module that Lichen lacks": [runs('import "lichen/gopher"'), 2, /It has lichen, .*lichen\/tls,/],
    "--set after the command": [`${TILL} start --set coldBoot=true`, 2, /--set goes before "start"/],
    "a file outside the working folder": [`cp till-1.img .. && ${TILL} update ../till-1.img`, 2, /use --mount/],
    "a file that is nowhere": [`${TILL} update ../none.img`, 2, /no such file or folder.\n$/],
    "a first flash without --roots": ["lichen flash till-1.img --to emulator:new", 2, /--roots FILE: the CA that/],
    "the server's CA as the anchor": [
      "lichen flash till-1.img --to emulator:new --roots web-ca.pem",
      1,
      /Give --roots the CA that issued the signer/,
    ],
    "the signer as the anchor": [
      "lichen flash till-1.img --to emulator:new --roots signer.pem --dry-run",
      0,
      /--roots holds no CA/,
    ],
    "a device without the server's CA": ["lichen emulate ce run till.ts", 1, /"CN=Web", which is neither a trusted/],
    "a clock that was reset": [`${TILL} --set coldBoot=true start`, 1, /clock looks unset: it shows 2003-01-01/],
    "a clock far ahead": [
      `${TILL} --set clockStart=2099-01-01T00:00:00Z update public/till-2.img`,
      1,
      /expired on .* If it is not 2099-01-01\S+ now, set the clock or give --at/,
    ],
    "the same version again": [`${build("--target ce --version 1")} && ${FLASH}`, 1, /a higher version/],
    "another target": [`${build("--target node --version 3")} && ${FLASH}`, 1, /Build it with --target ce/],
    "a signer that is not for code": [
      `${build("--target ce --version 3", "server")} && ${FLASH} --roots web-ca.pem`,
      1,
      /Sign with a certificate from "lichen cert issue --kind code"/,
    ],
    "a signer under another CA": [FLASH, 1, /only images signed under the --roots of its first flash/],
    "confirming before the start": [
      `${build("--target ce --version 3")} && ${FLASH} && ${TILL} confirm`,
      0,
      /Start the new version first/,
    ],
    "an older image": ["lichen flash till-1.img --to emulator:till", 1, /Use "rollback", or build it with a higher/],
  };

  let said = "";
  for (const [mistake, [line, expected, advice]] of Object.entries(MISTAKES)) {
    it(`explains ${mistake}`, async () => {
      const { status, stdout, stderr } = await walk.shell(line);
      said += stderr;
      assert.match(stdout + stderr, advice);
      assert.equal(status, expected);
    });
  }

  it("lists only messages that are printed", async () => {
    await walk.server.stop();
    said += (await walk.shell(`${TILL} run till.ts`)).stderr;
    const messages = [...textOf(WALK).matchAll(/^\| `(.*?)`/gm)].map(([, message]) => message);
    assert.ok(messages.length > 0);
    for (const message of messages) assert.ok(said.includes(message), message);
  });
});
