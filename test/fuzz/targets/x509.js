import { p256 } from "@noble/curves/nist.js";
import { normalizeBer } from "../../../src/asn1/ber.ts";
import { readSequence } from "../../../src/asn1/der-reader.ts";
import * as der from "../../../src/asn1/der-writer.ts";
import { writePem } from "../../../src/asn1/pem.ts";
import { decodeBase64 } from "../../../src/base/base64.ts";
import { concatBytes } from "../../../src/base/bytes.ts";
import { encodeUtf16, encodeUtf8 } from "../../../src/base/text.ts";
import { describeKey, sha256 } from "../../../src/crypto/index.ts";
import * as x509 from "../../../src/x509/index.ts";
import { certIdOf, encodeOcspRequest } from "../../../src/x509/revocation/ocsp-messages.ts";
import { SAMPLES } from "../../crypto/samples.js";
import { inPieces } from "../../support/platform.js";
import * as pki from "../../x509/support/pki.js";
import { ALLOW, credentialOf } from "../credentials.js";
import { demand } from "../device.js";
import { asBytes, asDer, asText } from "../mutate.js";

const partsOf = (bytes) => readSequence(bytes, "sample").repeat((fields) => fields.element());

/** Signs the mutant anew, since a broken signature would keep it from all the later checks. */
function resigned(alter, signed, { secretKey }) {
  const [body, algorithm, , ...rest] = partsOf(signed);
  const mutant = alter(body, asDer);
  if (mutant === body) return signed;
  return der.sequence(
    mutant,
    algorithm,
    der.bitString(p256.sign(mutant, secretKey.secret, { format: "der" })),
    ...rest,
  );
}

function createChain() {
  const root = pki.issueCa("O=Plant/CN=Root", undefined, { serial: 1 });
  const mappings = der.sequence(der.sequence(der.oid("2.999.1"), der.oid("2.999.2")));
  const ca = pki.issueCa("O=Plant/CN=Issuer", root, {
    serial: 2,
    pathLength: 0,
    keyUsage: pki.KEY_USAGE.certificates | pki.KEY_USAGE.crls,
    permitted: ["dns:test", "ip:10.0.0.0/255.0.0.0", "email:pay.test", "dir:O=Plant", "uri:.test"],
    excluded: ["dns:bad.test"],
    policies: ["2.999.1"],
    extensions: [
      pki.extension("2.5.29.33", mappings),
      pki.extension("2.5.29.36", der.sequence(der.unsigned(0, 0x80))),
      pki.extension("2.5.29.54", der.unsigned(1)),
    ],
  });
  const leaf = pki.issue("O=Plant/CN=Till/E=a@pay.test", ca, {
    serial: 3,
    usages: ["server"],
    names: ["dns:*.pay.test", "ip:10.0.0.1", "email:a@pay.test", "uri:http://pay.test/a", "dir:O=Plant/CN=T"],
    policies: ["2.999.2"],
    crls: ["http://ca.test/crl"],
    ocsp: "http://ca.test/ocsp",
    issuerUrl: "http://ca.test/issuer",
  });
  async function check(device, chain, options) {
    const result = await x509.validate(device, chain, { roots: [root], host: "a.pay.test", allow: ALLOW, ...options });
    demand(JSON.stringify(result) && result.valid, result.problems);
  }
  const checkStatus = (device, options) => check(device, [leaf, ca], { offline: true, ...options });
  return { root, ca, leaf, check, checkStatus };
}

function show(input) {
  for (const one of x509.readCertificates(input))
    JSON.stringify([one, one.hostNames, one.emailAddresses, one.extensions, describeKey(one.publicKey)]);
}

export const targets = {
  der() {
    const { root, ca, leaf, check } = createChain();
    const usages = (...numbers) => numbers.map((number) => der.oid(`1.3.6.1.5.5.7.3.${number}`));
    const settings = der.sequence(
      der.sequence(...usages(1, 2)),
      der.element(0xa0, ...usages(4)),
      der.string("Root", 12),
    );
    const pem = `Subject: Till\r\n${writePem("CERTIFICATE", leaf.der)}${writePem("PKCS7", pki.p7b([ca]))}`;
    return [
      (_, alter) => normalizeBer(alter(pki.p7b([leaf])), "sample"),
      (_, alter) => show(alter(leaf.der, asDer)),
      (_, alter) => show(alter(normalizeBer(pki.p7b([leaf, ca]), "sample"), asDer)),
      (_, alter) => show(alter(encodeUtf8(pem), asText)),
      (device, alter) => {
        const trusted = writePem("TRUSTED CERTIFICATE", concatBytes(root.der, alter(settings, asDer)));
        return check(device, [leaf, ca], { roots: x509.readCertificates(trusted), revocation: "skip" });
      },
      (_, alter) => show(alter(encodeUtf16(`\ufeff${pem}`, "le"), asBytes)),
    ];
  },

  async x509(device) {
    const { root, ca, leaf, check } = createChain();
    const withKey = async (name) => {
      const key = (await credentialOf(device, name)).key;
      const issuer = await x509.issueCredential(device, { kind: "ca", subject: name, key, allow: ALLOW });
      const publicKey = leaf.publicKey;
      const options = { kind: "server", subject: "Till", hosts: ["a.pay.test"], issuer, publicKey, allow: ALLOW };
      const issued = await x509.issueCertificate(device, options);
      const request = await x509.createRequest(device, { ...options, key });
      return async (device, alter) => {
        const [chain, roots] = [issued, ...issuer.chain].map((one) => x509.readCertificates(alter(one.der, asDer)));
        await check(device, chain, { roots });
        x509.readRequest(device, alter(request, asDer), { allow: ALLOW });
      };
    };
    const signedAnew = (device, alter) => {
      const chain = [resigned(alter, leaf.der, ca), resigned(alter, ca.der, root)];
      return check(
        device,
        chain.map((bytes) => new x509.Certificate(bytes)),
        { revocation: "prefer" },
      );
    };
    const others = [];
    for (const name of ["rsa1024", "p384", "ed25519", "dsa1024"]) others.push(signedAnew, await withKey(name));
    const anyKey = (name) => (device, alter) => {
      const key = { spki: alter(decodeBase64(SAMPLES[name].spki), asDer), id: Uint8Array.of(1) };
      return check(device, [pki.issue("Till", root, { key, serial: 4, names: ["dns:a.pay.test"] })]);
    };
    return [...others, anyKey("brainpool256"), anyKey("rsa2048")];
  },

  crl() {
    const { ca, checkStatus } = createChain();
    const entries = [pki.crlEntry("07"), pki.crlEntry("0100", { reason: 6 }), pki.crlEntry("09", { reason: 0 })];
    const full = pki.crl(ca, entries, { point: "http://ca.test/crl" });
    const delta = pki.crl(ca, [pki.crlEntry("0100", { reason: 8 })], {
      number: 2,
      base: 1,
      point: "http://ca.test/crl",
    });
    const issuer = pki.extension("2.5.29.29", der.sequence(pki.generalName("dir:Other")), true);
    const indirect = pki.crl(ca, [pki.crlEntry("03", { extensions: [issuer] })], {
      extensions: [pki.extension("2.5.29.28", der.sequence(der.element(0x84, Uint8Array.of(0xff))), true)],
    });
    const streamed = (bytes) => () => inPieces(bytes, 97);
    return [
      (device, alter) => checkStatus(device, { crls: [full, delta].map((crl) => resigned(alter, crl, ca)) }),
      (device, alter) => checkStatus(device, { crls: [streamed(resigned(alter, indirect, ca))] }),
      (device, alter) => checkStatus(device, { crls: [streamed(alter(full, asDer))] }),
      (device, alter) => checkStatus(device, { crls: [alter(encodeUtf8(writePem("X509 CRL", full)), asText)] }),
    ];
  },

  async ocsp(device) {
    const { ca, leaf, checkStatus } = createChain();
    const responder = pki.issue("Responder", ca, { serial: 5, usages: ["ocsp"] });
    const answering = (signer, options) => {
      const whole = pki.ocspResponse(leaf, ca, "good", { signer, ...options });
      const fields = readSequence(whole, "sample");
      const [status, inner] = [fields.element(), fields.enter(0xa0).sequence()];
      const [type, basic] = [inner.element(), inner.content()];
      return (device, alter) => {
        const response = der.sequence(
          status,
          der.explicit(0, der.sequence(type, der.octetString(resigned(alter, basic, signer)))),
        );
        return checkStatus(device, { ocspResponses: [alter(response, asDer)] });
      };
    };
    const signer = await credentialOf(device, "p256", { kind: "ca" });
    const [authority] = signer.chain;
    const request = encodeOcspRequest(certIdOf(device, sha256, authority, authority), new Uint8Array(16));
    return [
      answering(ca),
      answering(responder, { byKey: true, useSha256: true, extensions: [pki.extension("2.999", der.nullValue())] }),
      async (device, alter) => {
        const options = { authority, signer, statusOf: async () => "good" };
        demand((await x509.answerOcsp(device, alter(request, asDer), options)).length > 5);
      },
    ];
  },
};
