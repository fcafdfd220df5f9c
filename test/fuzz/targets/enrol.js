// What a CA says to a device, and a device to our CA. It is altered inside TLS, and before a signature.
import { readSequence } from "../../../src/asn1/der-reader.ts";
import * as der from "../../../src/asn1/der-writer.ts";
import { decodeBase64, encodeBase64 } from "../../../src/base/base64.ts";
import { collect } from "../../../src/base/streams.ts";
import { decodeLatin1, encodeLatin1 } from "../../../src/base/text.ts";
import { encrypt, sign } from "../../../src/cms/index.ts";
import { aes128Cbc, signatureAlgorithmFor } from "../../../src/crypto/index.ts";
import { acme, createEnrolmentToken, enrol, est, renew } from "../../../src/enrol/index.ts";
import { listRecordFiles } from "../../../src/enrol/record.ts";
import { readReply, SCEP_OID } from "../../../src/enrol/scep-message.ts";
import { answerEnrolment, certificatesResponse } from "../../../src/enrol/server/est-site.ts";
import { Register } from "../../../src/enrol/server/register.ts";
import { readFile, writeFile } from "../../../src/files/index.ts";
import { serveHttps } from "../../../src/http/index.ts";
import * as x509 from "../../../src/x509/index.ts";
import { at, honestScript, serveAcme } from "../../enrol/acme-server.js";
import { ALLOW, credentialOf, keyOf } from "../credentials.js";
import { demand } from "../device.js";
import { asDer, asText } from "../mutate.js";

const bundle = (certificates) => decodeBase64(certificatesResponse(certificates).body);
const base64 = (bytes) => encodeLatin1(encodeBase64(bytes));

async function castOf(device) {
  const ca = await credentialOf(device, "p256", { kind: "ca" });
  return { ca, server: await credentialOf(device, "ed25519", { kind: "server", hosts: ["ca.test"], issuer: ca }) };
}

/** `between` runs before the renewal. */
async function enrolAndRenew(device, { ca }, server, options, between) {
  try {
    await enrol(device, { hosts: ["a.test"], trust: { roots: ca.chain }, out: "/own.pem", ...options });
    await between?.();
    demand((await renew(device, { protocols: [options.protocol] })).failed.length === 0);
  } finally {
    await server.close();
  }
}

function serveCertificates(device, { ca, server }, alter) {
  async function handle({ method, body }) {
    const request = method === "POST" && x509.readRequest(device, await collect(body, 1e5));
    const chain = request
      ? [await x509.issueCertificate(device, { ...request, kind: "client", issuer: ca })]
      : ca.chain;
    return { body: alter(base64(alter(bundle(chain), asDer)), asText) };
  }
  return serveHttps(device, "ca.test:443", handle, { tls: { credentials: [server] } });
}

export const targets = {
  async "enrol-est"(device) {
    const cast = await castOf(device);
    const options = { protocol: est(), url: "https://ca.test", password: "token" };
    const pinned = { ...options, trust: undefined, caFingerprint: cast.ca.chain[0].sha256 };
    const talking = (how) => async (device, alter) =>
      enrolAndRenew(device, cast, await serveCertificates(device, cast, alter), how);
    const rereading = async (device, alter) =>
      enrolAndRenew(device, cast, await serveCertificates(device, cast, (bytes) => bytes), options, async () => {
        const [{ path }] = await listRecordFiles(device);
        await writeFile(device.files, path, alter(await readFile(device.files, path), asText));
        await renew(device, { protocols: [est()], force: true });
      });
    return [talking(options), talking(pinned), rereading];
  },

  async "enrol-acme"(device) {
    const cast = await castOf(device);
    const window = { start: "2099-01-01T00:00:00Z", end: "2099-01-02T00:00:00Z" };
    return [
      async (device, alter) => {
        const server = await serveAcme(device, cast, { ...honestScript(), window }, (bytes) => alter(bytes, asText));
        await enrolAndRenew(device, cast, server, { protocol: acme({ dnsHook: async () => {} }), url: at("dir") });
      },
    ];
  },

  async scep(device) {
    const [ca, signer] = [await credentialOf(device, "p256", { kind: "ca" }), await credentialOf(device, "rsa1024")];
    const exchange = { signer, transactionId: "7", nonce: new Uint8Array(16), responders: ca.chain };
    const replying = (status) => async (device, alter) => {
      const values = {
        ...{ messageType: der.string("3", 19), transactionId: der.string("7", 19) },
        ...{ pkiStatus: der.string(status, 19), failInfo: der.string("2", 19), failInfoText: der.string("No", 12) },
        recipientNonce: der.octetString(exchange.nonce),
      };
      const attributes = Object.entries(values).map(([name, value]) => ({
        oid: SCEP_OID[name],
        values: [alter(value, asDer)],
      }));
      const detached = status !== "0";
      const sealing = { recipients: signer.chain, cipher: aes128Cbc, allow: ALLOW };
      const content = detached
        ? []
        : alter(await collect(encrypt(device, alter(bundle(signer.chain), asDer), sealing), 1e6), asDer);
      const reply = await collect(sign(device, content, { signers: [ca], attributes, detached }), 1e6);
      await readReply(device, exchange, alter(reply, asDer), ALLOW).catch((error) => {
        if (status !== "2" || error.code !== "refused-by-peer") throw error;
      });
    };
    return ["0", "2", "3"].map(replying);
  },

  async "est-server"(device) {
    const [{ ca }, key] = [await castOf(device), await keyOf(device, "ed25519")];
    const asked = await x509.createRequest(device, { subject: "O=Plant, CN=a", hosts: ["a.test", "10.0.0.1"], key });
    const parts = readSequence(asked, "sample").repeat((fields) => fields.element());
    const office = {
      ...{ issuer: ca, authorities: ca.chain, names: ["*", "*.test", "10.0.0.*", "O=*"], days: 90 },
      ...{ origin: "http://ca.test", isReserved: () => false, onRefused() {} },
    };
    return [
      async (device, alter) => {
        const message = alter(parts[0], asDer);
        const signature = await key.sign(device, { algorithm: signatureAlgorithmFor(key.publicKey), message });
        const body = alter(base64(der.sequence(message, parts[1], der.bitString(signature))), asText);
        const login = base64(encodeLatin1(`:${await createEnrolmentToken(device, ca.chain[0])}`));
        const headers = new Map([["authorization", `Basic ${decodeLatin1(alter(login, asText))}`]]);
        const register = new Register(device, ca.chain[0]);
        demand(!(await answerEnrolment(device, { ...office, register }, { headers, body }, {})).status);
      },
    ];
  },
};
