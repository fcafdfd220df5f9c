// Chains that are valid by default, and each break one rule of RFC 5280 §4.
import * as der from "../../../src/asn1/der-writer.ts";
import { extension, generalName, issue, issueCa, KEY_USAGE, keyFor } from "./pki.js";

const CA_USAGE = KEY_USAGE.certificates | KEY_USAGE.crls;
const subjectKeyId = (label, critical) => extension("2.5.29.14", der.octetString(keyFor(label).id), critical);
const authorityKeyId = (label, critical) =>
  extension("2.5.29.35", der.sequence(der.element(0x80, keyFor(label).id)), critical);
const keyIds = (...extensions) => ({ keyIds: false, extensions });
const having = (oid, value, critical) => ({ extensions: [extension(oid, value, critical)] });
const permits = der.sequence(der.explicit(0, der.sequence(generalName("dns:test"))));
const policy = der.sequence(der.oid("1.2.3"));

/** What is special about the leaf and the CA, and the words that name it. */
// prettier-ignore
export const NONCONFORMING = [
  [() => ({ leaf: keyIds(subjectKeyId("Leaf")) }), /no authority key identifier/],
  [() => ({ ca: keyIds(authorityKeyId("Root")) }), /without a subject key identifier/],
  [() => ({ leaf: keyIds(authorityKeyId("Other")) }), /not its issuer's/],
  [() => ({ leaf: keyIds(authorityKeyId("CA", true)) }), /authorityKeyId\) is critical/],
  [() => ({ leaf: keyIds(authorityKeyId("CA"), subjectKeyId("Leaf", true)) }), /subjectKeyId\) is critical/],
  [() => ({ ca: { keyUsage: undefined } }), /CA without a key usage/],
  [() => ({ ca: { ca: false, ...having("2.5.29.19", der.sequence(der.boolean(true))) } }), /basic constraints are not critical/],
  [() => ({ ca: having("2.5.29.30", permits) }), /nameConstraints\) is not critical/],
  [() => ({ ca: having("2.5.29.54", der.unsigned(3)) }), /inhibitAnyPolicy\) is not critical/],
  [() => ({ leaf: { keyUsage: KEY_USAGE.sign | KEY_USAGE.certificates } }), /no CA, and has the key usage keyCertSign/],
  [() => ({ leaf: having("2.5.29.19", der.sequence(der.unsigned(1))) }), /path length, and cannot sign/],
  [() => ({ leaf: { permitted: ["dns:test"] } }), /no CA, and has name constraints/],
  [() => ({ leaf: { serial: 0 } }), /serial number is not positive/],
  [() => ({ leaf: { serial: "ff01" } }), /serial number is not positive/],
  [() => ({ leaf: { serial: "01".repeat(21) } }), /over 20 bytes/],
  [() => ({ leaf: { uniqueId: der.element(0x82, Uint8Array.of(0, 1)) } }), /unique identifier/],
  [() => ({ subject: "" }), /subject is empty, without a critical alternative name/],
  [() => ({ leaf: { names: [] } }), /subjectAltName\) is empty/],
  [() => ({ leaf: { names: ["dns:a b.test"] } }), /alternative name is empty or ill-formed/],
  [() => ({ leaf: having("2.5.29.32", der.sequence(policy, policy)) }), /lists a policy twice/],
];

/** `[leaf, ca, root]`. Without changes, it conforms. */
export function chainWith({ subject = "Leaf", dates, ...changes } = {}) {
  const root = issueCa("Root", undefined, { ...dates, keyUsage: CA_USAGE });
  const ca = issueCa("CA", root, { ...dates, keyUsage: CA_USAGE, ...changes.ca });
  return [issue(subject, ca, { ...dates, names: ["dns:a.test"], ...changes.leaf }), ca, root];
}

const bytes = (...values) => Uint8Array.of(...values);
const altName = generalName("dns:a.test");
const NO_NAMES = { names: undefined };

/** Faults of encoding in a leaf for a.test. OpenSSL and GnuTLS both accept each. */
// prettier-ignore
export const ODDITIES = {
  "a long form for a short length": () => ({ ...NO_NAMES, ...having("2.5.29.17", bytes(0x30, 0x81, altName.length, ...altName)) }),
  "a default that is spelt out": () => having("2.5.29.19", bytes(0x30, 3, 1, 1, 0)),
  "critical as 1": () => ({ extensions: [der.sequence(der.oid("2.5.29.15"), bytes(1, 1, 1), der.octetString(der.flags(1)))] }),
  "critical spelt out as false": () => ({ extensions: [der.sequence(der.oid("2.5.29.15"), bytes(1, 1, 0), der.octetString(der.flags(1)))] }),
  "a key usage with trailing zeros": () => having("2.5.29.15", bytes(3, 3, 0, 0x80, 0)),
  "an unreadable policy": () => having("2.5.29.32", der.sequence(der.unsigned(1))),
};
