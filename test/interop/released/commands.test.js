// The commands of release 0.1.0: each is still there with its flags, and gives the same answers on the same files.
import assert from "node:assert/strict";
import * as fs from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { build } from "esbuild";
import { buildRelease, commandOf } from "../../support/release.js";
import { PROJECT, run, runOk, useFolder } from "../../support/workstation.js";

/** What `--help` is made from, by the command's words. */
async function commandsIn(project, outfile) {
  const contents = `export { DEVICE_COMMANDS } from "./src/cli/catalog.ts";
    export { helpFor } from "./src/cli/help.ts";
    export { WORKSTATION_COMMANDS } from "./targets/workstation/catalog.ts";`;
  const options = { bundle: true, format: "esm", platform: "node", packages: "external", logLevel: "error" };
  await build({ stdin: { contents, resolveDir: project }, outfile, ...options });
  const { DEVICE_COMMANDS, WORKSTATION_COMMANDS, helpFor } = await import(pathToFileURL(outfile)).finally(() =>
    fs.rmSync(outfile),
  );
  const found = new Map();
  async function visit(words, entry) {
    const command = entry.load ? (await entry.load()).command : entry;
    if (!command.commands) found.set(words, { ...command, help: helpFor(words, command) });
    for (const [word, next] of Object.entries(command.commands ?? {})) await visit(`${words} ${word}`, next);
  }
  await visit("lichen", { commands: { ...DEVICE_COMMANDS, ...WORKSTATION_COMMANDS } });
  return found;
}

/** The least and the most that a synopsis such as "ARCHIVE [PATH...]" takes. */
function operandsOf({ operands = "" }) {
  const required = operands
    .replace(/\[.*\]/, "")
    .split(" ")
    .filter(Boolean);
  return [required.length, operands.includes("...") ? Infinity : operands.split(" ").filter(Boolean).length];
}

function* breaksBetween(old, today) {
  if (!today) return yield "is gone";
  const [[least, most], [leastToday, mostToday]] = [old, today].map(operandsOf);
  if (leastToday > least || mostToday < most) yield "takes other operands";
  const shown = ({ help }) => help.match(/(?<=^ {2}(?:-\w, )?)--[\w-]+/gm);
  for (const name of shown(old)) if (!shown(today).includes(name)) yield `lacks ${name}`;
  for (const [name, flag] of Object.entries(old.flags)) {
    const now = today.flags[name] ?? flag;
    if (!flag.value !== !now.value || (flag.repeat && !now.repeat) || (flag.short && flag.short !== now.short))
      yield `takes --${name} in another way`;
  }
  for (const [name, { required }] of Object.entries(today.flags))
    if (required && !old.flags[name]?.required) yield `now needs --${name}`;
}

/** `today` without the fields that `old` lacks, since adding one breaks nobody. */
function asKnownTo(old, today) {
  if (Array.isArray(today)) return today.map((item, index) => asKnownTo(old?.[index], item));
  if (!old || !today || typeof old !== "object") return today;
  return Object.fromEntries(Object.keys(old).map((key) => [key, asKnownTo(old[key], today[key])]));
}

const SIGNER = "--cert signer.pem --key signer.key";
const PREPARATION = [
  "cert issue --kind root --subject CN=Plant --out ca.pem --key-out ca.key",
  "cert issue --kind server --host till.test --ca ca.pem --ca-key ca.key --out till.pfx --out-password secret --iterations 1000",
  "cert issue --kind code --subject CN=Signer --ca ca.pem --ca-key ca.key --out signer.pem --key-out signer.key",
  "cert issue --kind client --subject CN=Lost --ca ca.pem --ca-key ca.key --out lost.pem",
  "cert revoke lost.pem --ca ca.pem",
  "cert crl --ca ca.pem --ca-key ca.key --out ca.crl",
  "store add root ca.pem",
  `cms sign app.js ${SIGNER} --out app.p7m`,
  "zip create day.zip app.js",
  "tar create day.tgz app.js",
  `image build app.js --target node --version 1 ${SIGNER} --out 1.img`,
];
const QUESTIONS = [
  [0, "cert show till.pfx --password secret"],
  [0, "verify signer.pem"],
  [1, "verify lost.pem --crl ca.crl"],
  [1, "verify signer.pem --host other.test"],
  [0, "store list root"],
  [0, "cms verify app.p7m --purpose code"],
  [0, "zip list day.zip"],
  [0, "tar list day.tgz"],
  [0, "image verify 1.img --roots ca.pem"],
];

describe("the commands of release 0.1.0", function () {
  this.timeout(300_000);
  const folder = useFolder();
  const lichenOf = (project, line, runner = run) =>
    runner(...commandOf(project, `--state state ${line}`), { cwd: folder.path });

  it("all exist, and take each flag and operand that they took", async () => {
    const bundleOf = (name) => join(PROJECT, ".cache", `commands-${name}-${process.pid}.mjs`);
    const [old, today] = [
      await commandsIn(buildRelease(), bundleOf("old")),
      await commandsIn(PROJECT, bundleOf("new")),
    ];
    assert.ok(old.size > 60, `${old.size}`);
    const breaks = [...old].flatMap(([words, command]) =>
      [...breaksBetween(command, today.get(words))].map((what) => `${words} ${what}`),
    );
    assert.deepEqual(breaks, []);
  });

  it("give the same status and JSON today, on the files and the state that the release has made", async () => {
    fs.writeFileSync(folder.file("app.js"), 'console.log("v1");\n');
    for (const line of PREPARATION) await lichenOf(buildRelease(), line, runOk);
    for (const [status, line] of QUESTIONS) {
      const [old, today] = [
        await lichenOf(buildRelease(), `${line} --json`),
        await lichenOf(PROJECT, `${line} --json`),
      ];
      assert.deepEqual([old.status, today.status], [status, status], `${line}\n${old.stderr}${today.stderr}`);
      assert.deepEqual(asKnownTo(JSON.parse(old.stdout), JSON.parse(today.stdout)), JSON.parse(old.stdout), line);
    }
  });
});
