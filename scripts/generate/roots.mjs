// Writes Mozilla's roots as two modules, indexed by the DER of their subjects: those for servers, which this Node
// carries, and those that are only for e-mail. What each is trusted for comes from root-trust.json.
import { createHash, X509Certificate } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { rootCertificates } from "node:tls";

/** The elements inside a DER SEQUENCE. The build has not compiled Lichen's own reader yet. */
function childrenOf(der) {
  const headerLength = (at) => 2 + Math.max(der[at + 1] - 0x80, 0);
  const children = [];
  for (let at = headerLength(0); at < der.length; at += children.at(-1).length) {
    const length = der[at + 1] < 0x80 ? der[at + 1] : der.readUIntBE(at + 2, der[at + 1] - 0x80);
    children.push(der.subarray(at, at + headerLength(at) + length));
  }
  return children;
}

function writeRoots(name, roots) {
  const bySubject = {};
  for (const root of roots) {
    const der = Buffer.from(root.der, "base64");
    // Of a certificate's SEQUENCE fields, the subject follows the algorithm, the issuer and the validity.
    const subject = childrenOf(childrenOf(der)[0]).filter((field) => field[0] === 0x30)[3];
    (bySubject[subject.toString("base64")] ??= []).push(root);
  }
  writeFileSync(
    new URL(`../../src/x509/${name}-roots.generated.ts`, import.meta.url),
    `// Made by scripts/generate/roots.mjs with Node ${process.version}. The list is Mozilla's, under the MPL 2.0.\n` +
      `import type { RootList } from "./root-index.ts";\n` +
      `export const ROOTS: RootList = ${JSON.stringify(bySubject, null, 2)};\n`,
  );
}

const table = JSON.parse(readFileSync(new URL("root-trust.json", import.meta.url), "utf8"));
const forServers = rootCertificates.map((pem) => {
  const der = new X509Certificate(pem).raw;
  // A root that is newer than the table has what Node says of it.
  const { server = true, email } = table[createHash("sha256").update(der).digest("hex")] ?? {};
  return { server, email, der: der.toString("base64") };
});
const onlyForEmail = Object.values(table)
  .filter(({ email, der }) => email && !forServers.some((root) => root.der === der))
  .map(({ email, der }) => ({ email, der }));
writeRoots("server", forServers);
writeRoots("email", onlyForEmail);
