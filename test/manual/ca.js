// The CA that docs/enrolment.md enrols with.
import { createEnrolmentToken, serveEst } from "../../src/enrol/index.ts";
import { keyToPem } from "../../src/enrol/encoding.ts";
import { writeFile } from "../../src/files/index.ts";
import { encodeCertificates, issueCredential } from "../../src/x509/index.ts";

/** Returns the server. It leaves the device a token and a factory certificate. */
export async function startCa(device, issuer) {
  const office = { ...device, stateFolder: "/office" };
  const maker = await issueCredential(office, { kind: "ca", subject: "CN=Maker" });
  const { chain, key } = await issueCredential(office, { kind: "client", subject: "till-7", issuer: maker });
  await writeFile(device.files, "factory.pem", Buffer.from(encodeCertificates(chain) + keyToPem(key)));
  await writeFile(device.files, "token", Buffer.from(await createEnrolmentToken(office, issuer.chain[0])));
  const credential = await issueCredential(office, { kind: "server", subject: "ca.example.org", issuer });
  const names = ["till-*", "*.tills.example.org"];
  return serveEst(office, "ca.example.org:443", { issuer, credential, names, factoryRoots: maker.chain });
}
