// Builds certificates, CRLs and OCSP responses for tests, valid or not. It signs with noble, and runs on every engine.
import { p256 } from "@noble/curves/nist.js";
import { sha1 } from "@noble/hashes/legacy.js";
import { sha256 } from "@noble/hashes/sha2.js";
import * as der from "../../../src/asn1/der-writer.ts";
import { concatBytes, fromHex } from "../../../src/base/bytes.ts";
import { parseIp } from "../../../src/base/ip.ts";
import { encodeLatin1 } from "../../../src/base/text.ts";
import { Certificate } from "../../../src/x509/index.ts";

export const NOW = Date.UTC(2030, 5, 1);
export const DAY = 86_400_000;
export const ECDSA_SHA256 = der.sequence(der.oid("1.2.840.10045.4.3.2"));

const keys = new Map();
let lastSerial = 0x1000;

/** The same label gives the same key. */
export function keyFor(label) {
  if (!keys.has(label)) {
    const secret = sha256(encodeLatin1(label));
    const point = p256.getPublicKey(secret, false);
    const algorithm = der.sequence(der.oid("1.2.840.10045.2.1"), der.oid("1.2.840.10045.3.1.7"));
    keys.set(label, { secret, point, id: sha1(point), spki: der.sequence(algorithm, der.bitString(point)) });
  }
  return keys.get(label);
}

const sign = (key, body, ...more) =>
  der.sequence(body, ECDSA_SHA256, der.bitString(p256.sign(body, key.secret, { format: "der" })), ...more);

const ATTRIBUTES = { CN: "2.5.4.3", O: "2.5.4.10", E: "1.2.840.113549.1.9.1" };

/** From "O=Plant/CN=Till", or a common name alone. */
export function name(text, tag = 0x0c) {
  const attributes =
    text === "" ? [] : text.split("/").map((part) => (part.includes("=") ? part.split("=") : ["CN", part]));
  return der.sequence(
    ...attributes.map(([type, value]) => der.setOf([der.sequence(der.oid(ATTRIBUTES[type]), der.string(value, tag))])),
  );
}

/** From "dns:a.example", "ip:10.0.0.0/255.0.0.0", "dir:O=Plant" and so on. */
export function generalName(text) {
  const [, type, value] = /^(\w+):(.*)$/s.exec(text);
  if (type === "dir") return der.explicit(4, name(value));
  if (type === "ip") return der.element(0x87, ...value.split("/").map(parseIp));
  if (type === "rid") return der.oid(value, 0x88);
  return der.element({ email: 0x81, dns: 0x82, uri: 0x86 }[type], encodeLatin1(value));
}

export const extension = (oid, value, critical = false) =>
  der.sequence(der.oid(oid), critical && der.boolean(true), der.octetString(value));

const pointName = (url) => der.explicit(0, der.explicit(0, ...[url].flat().map((one) => generalName(`uri:${one}`))));
const points = (urls) =>
  der.sequence(...urls.map((url) => (url instanceof Uint8Array ? url : der.sequence(pointName(url)))));
const subtrees = (number, names) =>
  names && der.explicit(number, ...names.map((base) => der.sequence(generalName(base))));
const USAGES = { server: 1, client: 2, code: 3, email: 4, ocsp: 9 };

function extensionsOf(key, issuerKey, options) {
  const {
    ca,
    pathLength,
    keyUsage,
    usages,
    names,
    permitted,
    excluded,
    policies,
    crls,
    deltas,
    keyIds = true,
  } = options;
  const access = [
    [1, options.ocsp],
    [2, options.issuerUrl],
  ].flatMap(([method, urls = []]) =>
    [urls].flat().map((url) => der.sequence(der.oid(`1.3.6.1.5.5.7.48.${method}`), generalName(`uri:${url}`))),
  );
  return [
    keyIds && extension("2.5.29.14", der.octetString(key.id)),
    keyIds && extension("2.5.29.35", der.sequence(der.element(0x80, issuerKey.id))),
    ca &&
      extension(
        "2.5.29.19",
        der.sequence(der.boolean(true), pathLength !== undefined && der.unsigned(pathLength)),
        true,
      ),
    keyUsage && extension("2.5.29.15", der.flags(keyUsage), true),
    usages &&
      extension("2.5.29.37", der.sequence(...usages.map((usage) => der.oid(`1.3.6.1.5.5.7.3.${USAGES[usage]}`)))),
    names && extension("2.5.29.17", der.list(0x30, names.map(generalName))),
    (permitted || excluded) &&
      extension("2.5.29.30", der.sequence(subtrees(0, permitted), subtrees(1, excluded)), true),
    policies && extension("2.5.29.32", der.sequence(...policies.map((oid) => der.sequence(der.oid(oid))))),
    crls && extension("2.5.29.31", points(crls)),
    deltas && extension("2.5.29.46", points(deltas)),
    access.length > 0 && extension("1.3.6.1.5.5.7.1.1", der.sequence(...access)),
    ...(options.extensions ?? []),
  ];
}

export const KEY_USAGE = { sign: 1, encipher: 4, certificates: 32, crls: 64 };

/** A certificate that also knows its `secretKey`. Without an `issuer` it signs itself. */
export function issue(subject, issuer, options = {}) {
  const {
    key = keyFor(subject),
    from = NOW - 100 * DAY,
    to = NOW + 100 * DAY,
    serial = ++lastSerial,
    version = 3,
  } = options;
  const issuerKey = options.signWith ?? issuer?.secretKey ?? key;
  const body = der.sequence(
    version > 1 && der.explicit(0, der.unsigned(version - 1)),
    typeof serial === "string" ? der.element(0x02, fromHex(serial)) : der.unsigned(serial),
    options.innerAlgorithm ?? ECDSA_SHA256,
    options.issuerName ?? issuer?.subject.der ?? name(subject),
    der.sequence(der.time(from), der.time(to)),
    name(subject),
    key.spki,
    options.uniqueId,
    version > 1 && der.explicit(3, der.sequence(...extensionsOf(key, issuer?.secretKey ?? key, options))),
  );
  return Object.assign(new Certificate(sign(issuerKey, body)), { secretKey: key });
}

export const issueCa = (subject, issuer, options) => issue(subject, issuer, { ca: true, ...options });

/** `revoked` is a certificate, or the hex of a serial. */
export function crlEntry(revoked, { reason = 1, extensions = [], date = NOW - DAY } = {}) {
  const all = [...(reason ? [extension("2.5.29.21", der.unsigned(reason, 0x0a))] : []), ...extensions];
  return der.sequence(
    der.element(0x02, revoked.serial ?? fromHex(revoked)),
    der.time(date),
    all.length > 0 && der.sequence(...all),
  );
}

/** `revoked` holds certificates or encoded entries. `to: null` leaves nextUpdate out. */
export function crl(issuer, revoked = [], options = {}) {
  const {
    from = NOW - DAY,
    to = NOW + DAY,
    number = 1,
    base,
    point,
    signWith = issuer.secretKey,
    extensions = [],
    version = 2,
    algorithm = ECDSA_SHA256,
  } = options;
  const entries = revoked.map((entry) => (entry instanceof Uint8Array ? entry : crlEntry(entry)));
  const known = [
    extension("2.5.29.20", der.unsigned(number)),
    base !== undefined && extension("2.5.29.27", der.unsigned(base), true),
    point && extension("2.5.29.28", der.sequence(pointName(point)), true),
  ];
  const body = der.sequence(
    der.unsigned(version - 1),
    algorithm,
    issuer.subject.der,
    der.time(from),
    to !== null && der.time(to),
    entries.length > 0 && der.list(0x30, entries),
    der.explicit(0, der.sequence(...known, ...extensions)),
  );
  return sign(signWith, body);
}

const STATUSES = {
  good: () => der.element(0x80),
  revoked: ({ date = NOW - DAY, reason = 1 }) =>
    der.explicit(1, der.generalizedTime(date), der.explicit(0, der.unsigned(reason, 0x0a))),
  unknown: () => der.element(0x82),
};

export function ocspResponse(certificate, issuer, status = "good", options = {}) {
  const {
    from = NOW - DAY / 2,
    to = NOW + DAY,
    signer = issuer,
    byKey = false,
    extensions = [],
    useSha256 = false,
  } = options;
  const [hash, hashOid] = useSha256 ? [sha256, "2.16.840.1.101.3.4.2.1"] : [sha1, "1.3.14.3.2.26"];
  const hashes = [options.idName ?? issuer.subject.der, (options.idKey ?? issuer.secretKey).point].map((bytes) =>
    der.octetString(hash(bytes)),
  );
  const id = der.sequence(
    der.sequence(der.oid(hashOid), der.nullValue()),
    ...hashes,
    der.element(0x02, certificate.serial),
  );
  const single = der.sequence(
    id,
    STATUSES[status](options),
    der.generalizedTime(from),
    to !== null && der.explicit(0, der.generalizedTime(to)),
  );
  const data = der.sequence(
    options.version && der.explicit(0, der.unsigned(options.version - 1)),
    byKey ? der.explicit(2, der.octetString(signer.secretKey.id)) : der.explicit(1, signer.subject.der),
    der.generalizedTime(from),
    der.sequence(single),
    extensions.length > 0 && der.explicit(1, der.sequence(...extensions)),
  );
  const basic = sign(
    options.signWith ?? signer.secretKey,
    data,
    signer !== issuer && der.explicit(0, der.sequence(signer.der)),
  );
  return der.sequence(
    der.unsigned(0, 0x0a),
    der.explicit(0, der.sequence(der.oid("1.3.6.1.5.5.7.48.1.1"), der.octetString(basic))),
  );
}

/** A certs-only SignedData, with the indefinite lengths that some tools write. */
export function p7b(certificates) {
  const open = (tag, ...parts) => concatBytes(Uint8Array.of(tag, 0x80), ...parts, Uint8Array.of(0, 0));
  const content = der.sequence(der.oid("1.2.840.113549.1.7.1"));
  const signedData = open(
    0x30,
    der.unsigned(1),
    der.setOf([]),
    content,
    open(0xa0, ...certificates.map(({ der }) => der)),
    der.setOf([]),
  );
  return open(0x30, der.oid("1.2.840.113549.1.7.2"), open(0xa0, signedData));
}
