// Rewrites scripts/generate/root-trust.json from Mozilla's certdata.txt:
//
//   node scripts/update-root-trust.mjs CERTDATA...
//
// Node's list has neither Mozilla's dates nor its roots for e-mail. Give older files first: they keep what is known of
// a root that Mozilla has since removed, and that an older Node still carries.
import { createHash } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";

const TRUSTED = "CKT_NSS_TRUSTED_DELEGATOR";

/** Each object as a map from attribute to value. MULTILINE_OCTAL values become bytes. */
function readObjects(text) {
  const fields = /^(CKA_\w+) (?:MULTILINE_OCTAL\n([^]*?)^END|\w+ (.*))$/gm;
  const bytesOf = (octal) => Buffer.from((octal.match(/\d{3}/g) ?? []).map((digits) => parseInt(digits, 8)));
  return text
    .split(/^(?=CKA_CLASS )/m)
    .map((object) => [...object.matchAll(fields)].map(([, name, octal, word]) => [name, word ?? bytesOf(octal)]))
    .map(Object.fromEntries);
}

/** True without limit, the last notBefore that is trusted, or undefined for no trust. */
function trustOf(level, distrustAfter) {
  if (level !== TRUSTED) return undefined;
  if (!Buffer.isBuffer(distrustAfter)) return true;
  return distrustAfter.toString().replace(/(..)(..)(..)(..)(..)(..)/, "20$1-$2-$3T$4:$5:$6");
}

function readRoots(path) {
  const objects = readObjects(readFileSync(path, "utf8"));
  const hash = (name, bytes) => createHash(name).update(bytes).digest("hex");
  return objects
    .filter((object) => object.CKA_CLASS === "CKO_CERTIFICATE")
    .map((root) => {
      const trust = objects.find(
        (object) => object.CKA_CERT_SHA1_HASH?.toString("hex") === hash("sha1", root.CKA_VALUE),
      );
      const server = trustOf(trust.CKA_TRUST_SERVER_AUTH, root.CKA_NSS_SERVER_DISTRUST_AFTER);
      const email = trustOf(trust.CKA_TRUST_EMAIL_PROTECTION, root.CKA_NSS_EMAIL_DISTRUST_AFTER);
      const der = email && root.CKA_VALUE.toString("base64");
      return [hash("sha256", root.CKA_VALUE), { name: JSON.parse(root.CKA_LABEL), server, email, der }];
    });
}

const table = {};
for (const path of process.argv.slice(2)) {
  for (const known of Object.values(table)) known.email = known.der = undefined;
  for (const [sha256, root] of readRoots(path))
    table[sha256] = { ...root, server: root.server ?? table[sha256]?.server };
}
writeFileSync(new URL("generate/root-trust.json", import.meta.url), `${JSON.stringify(table, null, 2)}\n`);
