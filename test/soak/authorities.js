// The world's CAs. Each is served by Lichen's own EST server, which also answers for its CRL and OCSP.
import { DAY } from "../../src/base/time.ts";
import { generateKey } from "../../src/crypto/index.ts";
import { serveEst } from "../../src/enrol/index.ts";
import { issueCertificate, issueCredential, Ledger } from "../../src/x509/index.ts";

/** Its signatures are the same each time, which OpenSSL's ECDSA signatures are not. */
export const KEY_KIND = { type: "ed25519" };

export class Authority {
  /** It is a root unless it has a `parent`. */
  static async open(office, name, { parent, serving } = {}) {
    const profile = { kind: "ca", subject: `CN=${name}`, days: 7300 };
    const credential = parent
      ? await parent.issue(profile)
      : await issueCredential(office, { ...profile, key: await generateKey(office, KEY_KIND) });
    const authority = new Authority(office, name, credential);
    const { port = 80, ...options } = serving ?? {};
    await serveEst(office, `${name}.test:${port}`, { issuer: credential, credential, names: ["till-*"], ...options });
    return authority;
  }

  constructor(office, name, credential) {
    Object.assign(this, { office, credential, origin: `http://${name}.test` });
    [this.certificate] = credential.chain;
    this.ledger = new Ledger(office, this.certificate);
  }

  /** Servers name OCSP and a CRL, and all others a CRL alone, so that both are used. */
  async issue(profile) {
    const credential = await issueCredential(this.office, {
      issuer: this.credential,
      key: await generateKey(this.office, KEY_KIND),
      crlUrls: [`${this.origin}/crl`],
      ocspUrls: profile.kind === "server" ? [`${this.origin}/ocsp`] : undefined,
      ...profile,
    });
    await this.ledger.record(credential.chain[0]);
    return credential;
  }

  issueServer(host, from = this.office.clock.now()) {
    const [notBefore, notAfter] = [new Date(from - DAY), new Date(from + 90 * DAY)];
    return this.issue({ kind: "server", subject: `CN=${host}`, hosts: [host], notBefore, notAfter });
  }

  /** Lets those who know only this root reach the other. */
  crossSign({ certificate: { subject, publicKey } }) {
    return issueCertificate(this.office, { kind: "ca", issuer: this.credential, subject, publicKey, days: 3650 });
  }

  revoke({ chain: [leaf] }) {
    return this.ledger.revoke(leaf.serialNumber, { reason: "keyCompromise" });
  }
}
