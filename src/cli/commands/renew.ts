import { printable } from "../../base/text.ts";
import { formatTime } from "../../base/time.ts";
import { acme } from "../../enrol/acme.ts";
import { est } from "../../enrol/est.ts";
import { type EnrolledIdentity, renew } from "../../enrol/renew.ts";
import { ed448 } from "../../settings/ed448.ts";
import { print, printJson, printMessage } from "../../settings/io.ts";
import { ALLOWANCES } from "../../settings/trust.ts";
import { defineCommand, JSON_FLAG } from "../command.ts";
import { REACH_FLAGS, readReach } from "../reach-flags.ts";
import { LEGACY_SCEP, lenientScep } from "../scep.ts";

const lineFor = (what: string, { out, certificate, dueAt }: EnrolledIdentity): string =>
  `${printable(out)}: ${what}, valid until ${formatTime(certificate.notAfter)}, due on ${formatTime(dueAt)}`;

export const command = defineCommand({
  summary: "Renew each enrolled certificate that is due.",
  flags: { force: { help: "Renew even what is not due." }, ...REACH_FLAGS, ...JSON_FLAG },
  details: "A certificate is due at about two thirds of its life. Run this at each start, and daily.",
  example: "lichen renew",
  async run({ platform, flags }) {
    const protocols = [est(), lenientScep(), acme()];
    const allowances = [...Object.values(ALLOWANCES), ...LEGACY_SCEP, ed448];
    const options = { protocols, allowances, force: flags.force };
    const { renewed, kept, pending, failed } = await renew(platform, { ...options, ...readReach(platform, flags) });
    const failures = failed.map(({ out, error }) => ({ out, code: error.code, message: error.message }));
    const lines = [
      ...renewed.map((identity) => lineFor("renewed", identity)),
      ...kept.map((identity) => lineFor("kept", identity)),
      ...pending.map(({ out }) => `${printable(out)}: pending, the CA has not decided yet`),
    ];
    if (flags.json) await printJson(platform, { renewed, kept, pending, failed: failures });
    else if (lines.length > 0) await print(platform, lines.join("\n"));
    else if (failures.length === 0) await printMessage(platform, `Nothing is enrolled in "${platform.stateFolder}".`);
    for (const { out, message } of failures) await printMessage(platform, `${out}: ${message}`);
    return failures.length > 0 ? 1 : 0;
  },
});
