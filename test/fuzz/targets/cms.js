import { writePem } from "../../../src/asn1/pem.ts";
import { collect } from "../../../src/base/streams.ts";
import { encodeUtf8 } from "../../../src/base/text.ts";
import { decrypt, encrypt, inspect, sign, verify } from "../../../src/cms/index.ts";
import { aes128Cbc, sha256 } from "../../../src/crypto/index.ts";
import { tripleDesCbc } from "../../../src/crypto/legacy/index.ts";
import { issueCrl } from "../../../src/x509/index.ts";
import { inPieces } from "../../support/platform.js";
import { ALLOW as allow, credentialOf } from "../credentials.js";
import { demand, drain, together } from "../device.js";
import { asDer, asText } from "../mutate.js";

const TEXT = encodeUtf8("Total: 12.50");

export const targets = {
  async "cms-signed"(device) {
    const samples = [];
    for (const name of ["p256", "rsa1024", "ed25519", "dsa1024"]) {
      const signer = await credentialOf(device, name);
      const detached = name === "ed25519";
      const crls = [
        await issueCrl(device, { issuer: await credentialOf(device, "p256", { kind: "ca" }), revoked: [], number: 1 }),
      ];
      const message = await collect(
        sign(device, TEXT, { signers: [signer], detached, allow, crls, pss: name === "rsa1024" }),
        Infinity,
      );
      const options = { roots: signer.chain, allow, useEmbeddedCrls: true, content: detached ? TEXT : undefined };
      const checking = (bytes, mutation) => async (device, alter) => {
        const result = await verify(device, inPieces(alter(bytes, mutation), 211), options);
        demand(JSON.stringify(result) && result.valid);
      };
      samples.push(checking(message, asDer));
      if (name === "p256") samples.push(checking(encodeUtf8(writePem("CMS", message)), asText));
    }
    return samples;
  },

  async "cms-enveloped"(device) {
    const [ec, rsa] = [await credentialOf(device, "p256"), await credentialOf(device, "rsa1024")];
    const samples = [];
    for (const [owner, options] of [
      [ec, {}],
      [ec, { recipients: [], password: "pw", iterations: 2 }],
      [ec, { cipher: aes128Cbc }],
      [rsa, { padding: { scheme: "oaep", hash: sha256 } }],
      [rsa, { cipher: tripleDesCbc }],
    ]) {
      const message = await collect(encrypt(device, TEXT, { recipients: owner.chain, allow, ...options }), Infinity);
      samples.push((device, alter) => {
        const mutant = alter(message, asDer);
        return together(
          inspect(device, mutant),
          drain(decrypt(device, mutant, { credentials: [owner], password: "pw", maxIterations: 99, allow })),
        );
      });
    }
    return samples;
  },
};
