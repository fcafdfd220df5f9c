import * as fs from "node:fs";

/** It brings TLS and the validator, as a real program does. `line` is where a release differs from the last. */
export const tillProgram = (line) => `import { platform } from "lichen/node";
import { confirm } from "lichen/deploy";
import { heartbeat } from "lichen/fleet";
import { createHttpsClient } from "lichen/tls";
if (platform.process.args[0] === "fetch") await createHttpsClient(platform).request(platform.process.args[1]);
${line}
platform.process.onSignal("SIGTERM", () => { console.log("closing the drawer"); platform.process.exit(0); });
setInterval(() => heartbeat(platform), 500);
await confirm(platform);
`;

export const SIGNER = ["--cert", "signer.pem", "--key", "signer.key"];

/** `fleet` is from `useFleet`. Returns the image's name. A test must never take the watchdog of the machine that runs it. */
export async function buildService(fleet, target, version, source, flags = [], { onBoard } = {}) {
  fs.writeFileSync(fleet.folder.file("till.js"), source);
  await fleet.ok([
    ...["image", "build", "till.js", "--target", target, "--version", `${version}`, "--product", "till", "--service"],
    ...[
      "--roots",
      "web-ca.pem",
      ...SIGNER,
      "--out",
      `till-${version}.img`,
      ...(onBoard ? [] : ["--no-watchdog"]),
      ...flags,
    ],
  ]);
  return `till-${version}.img`;
}

export const publish = (fleet, image, ...flags) =>
  fleet.ok(["release", "publish", image, "--channel", "public/stable", ...SIGNER, ...flags]);
