// An ACME CA in memory, which checks no signature and no proof.
import { collect } from "../../src/base/streams.ts";
import { serveHttps } from "../../src/http/index.ts";
import * as x509 from "../../src/x509/index.ts";

export const at = (path) => `https://ca.test:14000/${path}`;

/** What it says, and what it has heard. A test may change it between requests. */
export const honestScript = () => ({
  ...{ name: "a.test", token: "t".repeat(22), newNonce: at("nonce"), nonce: "n" },
  ...{ knowsAccount: false, orders: [], asked: [] },
});

/** `alter` sees each body on its way out. */
export function serveAcme(office, { ca, server }, script, alter = (bytes) => bytes) {
  let [status, chain] = [];
  const resources = {
    dir: () => ({ newNonce: script.newNonce, newAccount: at("account"), newOrder: at("new"), renewalInfo: at("info") }),
    account: () => void (script.knowsAccount = true),
    new(order) {
      if (!script.knowsAccount) return { type: "urn:ietf:params:acme:error:accountDoesNotExist" };
      status = "pending";
      script.orders.push(order);
    },
    order: () => ({ status, authorizations: [at("authz")], finalize: at("finalize"), certificate: at("cert") }),
    authz: () => ({
      status: status === "pending" ? status : "valid",
      identifier: { value: script.name },
      challenges: [{ type: "dns-01", status: "pending", token: script.token, url: at("challenge") }],
    }),
    challenge: () => void (status = "ready"),
    async finalize({ csr }) {
      const request = x509.readRequest({}, Buffer.from(csr, "base64url"));
      const leaf = await x509.issueCertificate(office, { ...request, kind: "client", days: 90, issuer: ca });
      [status, chain] = ["valid", [leaf, ...ca.chain]];
    },
    cert: () => x509.encodeCertificates(chain),
    info: (_, id) => (script.asked.push(id), { suggestedWindow: script.window }),
  };
  async function handle({ target, body }) {
    const [, name, id] = target.split("/");
    const { payload } = JSON.parse(`${Buffer.from(await collect(body, 1e5))}` || "{}");
    const result = (await resources[name]?.(payload && JSON.parse(Buffer.from(payload, "base64url")), id)) ?? {};
    return {
      status: result.type ? 400 : 200,
      headers: { "Replay-Nonce": script.nonce, Location: at(name === "new" ? "order" : name) },
      body: alter(new TextEncoder().encode(typeof result === "string" ? result : JSON.stringify(result))),
    };
  }
  return serveHttps(office, "ca.test:14000", handle, { tls: { credentials: [server] } });
}
