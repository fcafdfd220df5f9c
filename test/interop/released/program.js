// A program written against release 0.1.0. It prints what it finds, which must not depend on the release under it.
import { collect, isLichenError } from "lichen";
import { gunzip, gzip } from "lichen/archive";
import { sign, verify } from "lichen/cms";
import { digest, sha256 } from "lichen/crypto";
import { createMemoryFileSystem, readFile, writeFile } from "lichen/files";
import { platform } from "lichen/node";
import { connectTls, createTlsServer } from "lichen/tls";
import { issueCredential, issueCrl, validate } from "lichen/x509";

const text = new TextEncoder().encode("tea,12.50\n");
const show = (bytes) => console.log(Buffer.from(bytes).toString("hex"));
const showFailure = (error) => console.log(isLichenError(error), error.code);

show(digest(platform, sha256, text));
show(await collect(gunzip(platform, gzip(platform, text)), 100));

const files = createMemoryFileSystem(platform);
await writeFile(files, "/day.csv", text);
show(await readFile(files, "/day.csv"));
await readFile(files, "/night.csv").catch(showFailure);

const ca = await issueCredential(platform, { kind: "ca", subject: "CN=Plant" });
const till = await issueCredential(platform, { kind: "server", subject: "CN=Till", hosts: ["till.test"], issuer: ca });
const lost = await issueCredential(platform, { kind: "server", subject: "CN=Lost", hosts: ["till.test"], issuer: ca });
const revoked = [{ serial: lost.chain[0].serialNumber, revokedAt: new Date(Date.now() - 60_000) }];
const crl = await issueCrl(platform, { issuer: ca, revoked, number: 1, nextUpdate: new Date(Date.now() + 60_000) });
for (const options of [{ host: "till.test" }, { host: "other.test" }, { crls: [crl] }, { roots: [] }]) {
  const { valid, problems } = await validate(platform, lost.chain, { roots: ca.chain, ...options });
  console.log(valid, problems.map(({ code }) => code).join());
}

const signer = await issueCredential(platform, {
  kind: "email",
  subject: "CN=Ann",
  emails: ["a@till.test"],
  issuer: ca,
});
const signed = await collect(sign(platform, text, { signers: [signer] }), 10_000);
console.log((await verify(platform, signed, { roots: ca.chain })).valid);

const listener = await platform.network.listen({ host: "127.0.0.1", port: 0 });
const server = createTlsServer(platform, { credentials: [till] });
for (const host of ["till.test", "other.test"]) {
  const [near, far] = await Promise.all([platform.network.connect(listener.address), listener.accept()]);
  server.accept(far).then(
    (connection) => connection.write(text),
    () => {},
  );
  await connectTls(platform, near, { host, trust: { roots: ca.chain } }).then(async (connection) => {
    console.log(connection.info.version, `${connection.info.peer.chain[0].subject}`);
    show(await connection.read());
  }, showFailure);
  await Promise.all([near.close(), far.close()]);
}
await listener.close();
