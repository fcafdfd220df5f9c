import { encodeUtf8 } from "../../../src/base/text.ts";
import { collect } from "../../../src/base/streams.ts";
import { sign } from "../../../src/cms/index.ts";
import { encodeRecord, parseRecord } from "../../../src/deploy/records.ts";
import { createFolders, writeFile } from "../../../src/files/index.ts";
import { makeDelta } from "../../../src/fleet/channel/delta-maker.ts";
import { applyDelta } from "../../../src/fleet/channel/delta.ts";
import { openIndex } from "../../../src/fleet/channel/index-file.ts";
import { summarizeFleet } from "../../../src/fleet/index.ts";
import { asReport } from "../../../src/fleet/reports/report.ts";
import { readLog } from "../../../src/fleet/service/log.ts";
import { credentialOf } from "../credentials.js";
import { demand } from "../device.js";
import { asDer, asText } from "../mutate.js";

const [HASH, TIME] = ["ab".repeat(32), "2030-01-01T00:00:00Z"];

export const targets = {
  async fleet(device) {
    const signers = [await credentialOf(device, "p256", { kind: "code" })];
    const [old, next] = ["let a = sum(b, c); print(a, b);", "print(a, b); let d = sum(b, c); print(d, b);"].map(
      encodeUtf8,
    );
    const delta = makeDelta(old, next);
    const release = {
      target: "ce",
      product: "till",
      version: 2,
      sha256: HASH,
      signature: HASH,
      percent: 5,
      halted: false,
    };
    const failure = { version: 2, reason: "It ended with 1.", time: TIME, log: ["No printer."] };
    return [
      (_, alter) => applyDelta(old, alter(delta), next.length),
      /** Each layer is signed after it is mutated. */
      async (device, alter) => {
        const signed = (fields) => collect(sign(device, alter(encodeRecord(fields), asText), { signers }), Infinity);
        const inner = await signed({
          format: "lichen list of releases",
          name: "stable",
          number: 1,
          releases: [release],
        });
        const list = Buffer.from(inner).toString("base64");
        const outer = await signed({
          format: "lichen index",
          number: 1,
          expires: 2e12,
          anchors: 0,
          halted: [HASH],
          list,
        });
        await openIndex(device, alter(outer, asDer), {});
      },
      (_, alter) => {
        const fields = { id: "till-7", time: TIME, product: "till", version: 1, failure, certificateExpires: TIME };
        const report = asReport(parseRecord(alter(encodeRecord(fields), asText)));
        demand(report);
        summarizeFleet([report], 0);
      },
      async (device, alter) => {
        await createFolders(device.files, "/state/logs");
        await writeFile(device.files, "/state/logs/1.log", alter(encodeUtf8(`${TIME} program No printer.\n`), asText));
        await readLog(device, { file: 1, offset: 3 });
      },
    ];
  },
};
