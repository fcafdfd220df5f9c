// The device's side of revocation.bench.js. Each validation starts from bytes, as it would after a restart.
import { platform } from "#test-target";
import { encodeUtf8 } from "../../src/base/text.ts";
import { createHasher, sha256 } from "../../src/crypto/hashes/hashes.ts";
import { readFile, streamFile } from "../../src/files/index.ts";
import { clearCache, readCertificates, validate } from "../../src/x509/index.ts";

const { files, clock, process } = platform;
const [listed, answered, root] = await Promise.all(["listed", "answered", "root"].map((name) => readFile(files, name)));

async function check(leaf, revocation) {
  const options = { roots: readCertificates(root), at: new Date(Number(process.args[0])), revocation };
  const { problems } = await validate(platform, readCertificates(leaf), options);
  if (problems.length > 0) throw new Error(problems[0].message);
}

async function hashList() {
  const hasher = createHasher(platform, sha256);
  for await (const chunk of streamFile(files, "list")) hasher.update(chunk);
}

/** As in `race`, the jobs take turns, and each one's quickest turn counts. */
async function quickest(turns, jobs) {
  const best = {};
  for (let turn = 0; turn < turns; turn++) {
    for (const [name, work] of Object.entries(jobs)) {
      const start = clock.monotonic();
      await work();
      best[name] = Math.min(best[name] ?? Infinity, clock.monotonic() - start);
    }
  }
  return best;
}

const times = {
  ...(await quickest(2, { hashing: hashList, cold: () => clearCache(platform).then(() => check(listed, "require")) })),
  ...(await quickest(60, {
    CRL: () => check(listed, "require"),
    "OCSP response": () => check(answered, "require"),
    skipping: () => check(listed, "skip"),
  })),
};
await process.stdio.write(encodeUtf8(JSON.stringify(times)));
