// Inputs within every limit of size, made of as many small parts as fit. A part may take a hundred times its bytes.
// `make` runs on the workstation, and `read` on a small device, where it must end as `outcome` says.
import { readTar } from "../../src/archive/index.ts";
import * as der from "../../src/asn1/der-writer.ts";
import { joinBytes } from "../../src/base/bytes.ts";
import { Reader } from "../../src/base/reader.ts";
import { StreamReader } from "../../src/base/stream-reader.ts";
import { collect, sourceOf } from "../../src/base/streams.ts";
import { decodeLatin1 } from "../../src/base/text.ts";
import { verify } from "../../src/cms/index.ts";
import { readPrivateKey } from "../../src/crypto/index.ts";
import { ValueReader } from "../../src/mail/imap/syntax.ts";
import { parseMessage } from "../../src/mail/index.ts";
import { readProperties } from "../../src/mqtt/fields.ts";
import { parseX509Key } from "../../src/ssh/server/x509-key.ts";
import { encode } from "../../src/ssh/wire.ts";
import { Channel } from "../../src/tls/channel.ts";
import { parseChain } from "../../src/tls/peer.ts";
import { Certificate, readCertificates, readPkcs12, validate } from "../../src/x509/index.ts";
import { BASIC_RESPONSE, parseOcspResponse } from "../../src/x509/revocation/ocsp-messages.ts";
import { inPieces } from "../support/platform.js";
import * as pki from "../x509/support/pki.js";
import { tarWithPax } from "./tar.js";

const times = (count, item) => joinBytes(Array(count).fill(item));
const many = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const rdn = (value) => der.setOf([der.sequence(der.oid("2.5"), value)]);

/** Put together by hand, since `Certificate` may refuse it. Its signature is wrong, as anybody's would be. */
function certificate({ subject = pki.name("CA"), issuer = pki.name("CA"), serial = 1, extensions = [] }) {
  const dates = der.sequence(der.time(pki.NOW), der.time(pki.NOW));
  const fields = [der.unsigned(serial), pki.ECDSA_SHA256, issuer, dates, subject, pki.keyFor("CA").spki];
  const body = der.sequence(der.explicit(0, der.unsigned(2)), ...fields, der.explicit(3, der.sequence(...extensions)));
  return der.sequence(body, pki.ECDSA_SHA256, der.bitString(der.sequence(der.unsigned(1), der.unsigned(1))));
}

function signedData(certificates, { signers = 1, attributes } = {}) {
  const hash = der.sequence(der.oid("2.16.840.1.101.3.4.2.1"));
  const id = der.sequence(pki.name("CA"), der.unsigned(1));
  const signer = der.sequence(
    der.unsigned(1),
    id,
    hash,
    attributes,
    pki.ECDSA_SHA256,
    der.octetString(Uint8Array.of(1)),
  );
  const content = der.sequence(der.oid("1.2.840.113549.1.7.1"), der.explicit(0, der.octetString(Uint8Array.of(1))));
  const all = der.list(0xa0, withLeaf(certificates));
  const fields = [der.unsigned(1), der.setOf([hash]), content, all, der.element(0x31, times(signers, signer))];
  return der.sequence(der.oid("1.2.840.113549.1.7.2"), der.explicit(0, der.sequence(...fields)));
}

const altNames = (count, name) => pki.extension("2.5.29.17", der.sequence(times(count, name)));
const points = (list) => pki.extension("2.5.29.31", der.sequence(list));
const relative = (size) => der.explicit(0, der.explicit(1, der.sequence(der.oid("2.5"), der.string("a".repeat(size)))));

const withLeaf = (others) => [certificate({ subject: pki.name("Till") }), ...others];
const namesakes = (count) =>
  many(count, (i) => certificate({ serial: i + 2, extensions: [altNames(4090, der.element(0x87))] }));
const attribute = (values) => der.sequence(der.oid("2.5"), der.element(0x31, values));

const trust = () => ({ roots: [new Certificate(certificate({ subject: pki.name("Root") }))], offline: true });
const crowd = (read) => (outcome, make) => ({ outcome, make, read });
const cms = crowd((device, bytes) => verify(device, bytes, trust()));
const chain = crowd(async (device, bytes) =>
  (await validate(device, readCertificates(bytes), trust())).problems.map(({ message }) => message).join(" "),
);
const mail = crowd((_, bytes) => parseMessage(bytes, { maxBytes: 1 << 20 }));
const tar = crowd((device, bytes) => readTar(device, bytes).next());
const bytewise = (read) =>
  crowd((_, bytes) => read(inPieces(bytes, 1), bytes.length))(/^read/, () => `${"a".repeat(100_000)}\n`);

const CROWDED = /list more than 8192/;

export const CROWDS = {
  "CMS with crowded certificates": cms(CROWDED, () => signedData(namesakes(115))),
  "CMS with many attribute values": cms(/attributes and values/, () =>
    signedData([], { signers: 16, attributes: der.explicit(0, attribute(times(4090, der.nullValue()))) }),
  ),
  "a file of crowded certificates": chain(CROWDED, () => joinBytes(withLeaf(namesakes(15)))),
  "a TLS chain of crowded certificates": crowd((_, bytes) => parseChain(readCertificates(bytes).map((one) => one.der)))(
    CROWDED,
    () => joinBytes(namesakes(15)),
  ),
  "an SSH key of crowded certificates": crowd((_, bytes) => parseX509Key("x", bytes))(CROWDED, () =>
    encode("x", 15, ...namesakes(15), 0),
  ),
  "an OCSP response with crowded certificates": crowd((_, bytes) => parseOcspResponse(bytes))(CROWDED, () => {
    const basic = der.sequence(
      der.sequence(),
      pki.ECDSA_SHA256,
      der.bitString(Uint8Array.of(1)),
      der.explicit(0, der.sequence(...namesakes(15))),
    );
    return der.sequence(
      der.unsigned(0, 0x0a),
      der.explicit(0, der.sequence(der.oid(BASIC_RESPONSE), der.octetString(basic))),
    );
  }),
  "a PFX with crowded certificates": crowd(readPkcs12)(CROWDED, () => {
    const typed = (oid, value) => der.sequence(der.oid(`1.2.840.113549.1.${oid}`), der.explicit(0, value));
    const data = (items) => typed("7.1", der.octetString(der.sequence(...items)));
    const bags = namesakes(15).map((one) => typed("12.10.1.3", typed("9.22.1", der.octetString(one))));
    return der.sequence(der.unsigned(3), data([data(bags)]));
  }),
  "a private key of many fields": crowd(readPrivateKey)(/holds no private key/, () =>
    der.sequence(times(520_000, der.nullValue())),
  ),
  "a certificate with two full lists": chain(/more than 4096 items/, () => {
    const names = der.sequence(times(4090, der.element(0x87)));
    return certificate({ extensions: ["2.5.29.17", "2.5.29.18"].map((oid) => pki.extension(oid, names)) });
  }),
  "a name that grows when it is normalized": chain(/a value is too long/, () =>
    certificate({ subject: der.sequence(rdn(der.string("\ufdfa".repeat(21_800)))) }),
  ),
  "a name that is too long to normalize": chain(/a value is too long/, () =>
    certificate({ subject: der.sequence(rdn(der.string("\ufdfa".repeat(300_000)))) }),
  ),
  "a distribution point below many issuers": chain(/more than 4096 items/, () => {
    const issuers = der.element(0xa2, times(4000, der.explicit(4, der.sequence())));
    return certificate({ extensions: [points(der.sequence(relative(30_000), issuers))] });
  }),
  "many distribution points below a long name": chain(/more than 4096 items/, () => {
    const issuer = der.sequence(rdn(der.string("a".repeat(30_000))));
    return certificate({ issuer, extensions: [points(times(4000, der.sequence(relative(0))))] });
  }),
  "a long host name under many constraints": chain(/limit of 250000 name comparisons/, () => {
    const host = pki.generalName(`dns:${"a.".repeat(30_000)}a`);
    const excluded = der.explicit(1, times(4000, der.sequence(pki.generalName("dns:b"))));
    const ca = certificate({ serial: 2, extensions: [pki.extension("2.5.29.30", der.sequence(excluded))] });
    return joinBytes([certificate({ subject: pki.name("Till"), extensions: [altNames(1, host)] }), ca]);
  }),
  "many PEM blocks": chain(/PEM blocks/, () => "-----BEGIN A-----\n".repeat(50_000)),
  "many PEM headers": chain(
    /No certificate/,
    () => `-----BEGIN A-----\n${many(100_000, (i) => `a${i}:\n`).join("")}-----END A-----`,
  ),
  "a long mail header field": mail(/A header field is larger/, () => `Subject: =?a?q?${"=".repeat(250_000)}\n\n`),
  "many MIME parameters": mail(/words and signs/, () => `Content-Type: a/b${";".repeat(100_000)}\n\n`),
  "many recipients": mail(/addresses in its to fields/, () => `${`To: ${"a,".repeat(4000)}\n`.repeat(30)}\n`),
  "many MIME parts with many fields": mail(/bytes of memory/, () => {
    const part = `--b\n${"a:\n".repeat(1990)}Content-Type: a/b\n\n`;
    return `Content-Type: multipart/mixed; boundary=b\n\n${part.repeat(150)}--b--`;
  }),
  "many IMAP lists": crowd((_, bytes) => new ValueReader({ text: decodeLatin1(bytes), literals: [] }).value())(
    /16384 lists/,
    () => `(${"()".repeat(250_000)})`,
  ),
  "many MQTT user properties": crowd((_, bytes) => readProperties(new Reader(bytes, "packet")))(/^read/, () =>
    joinBytes([Uint8Array.of(0x90, 0xa1, 0x0f), times(50_000, Uint8Array.of(38, 0, 0, 0, 0))]),
  ),
  "many pax headers": tar(/8192 pax headers/, () => tarWithPax(many(25_000, (i) => [`k${i}`, "a"]))),
  "the longest sparse map": tar(/^read/, () =>
    tarWithPax([
      ["GNU.sparse.size", "10000"],
      ["GNU.sparse.map", "10000,0,".repeat(65_536).slice(0, -1)],
    ]),
  ),
  "a long sparse map": tar(/65536 parts/, () =>
    tarWithPax([
      ["GNU.sparse.size", "1"],
      ["GNU.sparse.map", `${"0,".repeat(400_001)}0`],
    ]),
  ),
  "a TLS message in records of one byte": crowd((_, bytes) => new Channel(sourceOf(bytes), "server").receive())(
    /^read/,
    () => joinBytes([1, 1, 255, 0, ...Array(0x1ff00).fill(0)].map((byte) => Uint8Array.of(22, 3, 1, 0, 1, byte))),
  ),
  "a body that comes byte by byte": bytewise(collect),
  "a head that comes byte by byte": bytewise((chunks, size) => new StreamReader(sourceOf(chunks), "It").peek(size)),
  "a line that comes byte by byte": bytewise((chunks, size) => new StreamReader(sourceOf(chunks), "It").readLine(size)),
};
