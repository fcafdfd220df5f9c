// An EST server (RFC 7030, RFC 8951) that shares no code with Lichen: Node has the TLS, and OpenSSL all the rest.
import { execFileSync } from "node:child_process";
import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:https";
import { text } from "node:stream/consumers";

const BASE = "/.well-known/est/tills";
const NEW_KEY = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";

/**
 * It has the roots `one.pem` and `two.pem`. `use(issuer, shown, announced)` says which issues, which its own certificate is
 * under, and which it lists. It keeps the first request waiting, and adds a name to each certificate.
 */
export async function startEstPeer(folder, login) {
  const openssl = (line, input) => execFileSync("openssl", line.split(" "), { cwd: folder.path, input, stdio: "pipe" });
  const read = (name) => readFileSync(folder.file(name));
  for (const root of ["one", "two"]) {
    openssl(`req -x509 ${NEW_KEY} -subj /CN=${root} -keyout ${root}.key -out ${root}.pem`);
    openssl(
      `req -x509 ${NEW_KEY} -subj /CN=est -CA ${root}.pem -CAkey ${root}.key -keyout est-${root}.key -out est-${root}.pem ` +
        "-addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:false",
    );
  }
  let [issuer, announced, hasWaited] = [];

  function certificates(names) {
    const bundle = openssl(`crl2pkcs7 -nocrl -outform der ${names.map((name) => `-certfile ${name}.pem`).join(" ")}`);
    return [200, { "Content-Type": "application/pkcs7-mime; smime-type=certs-only" }, openssl("base64", bundle)];
  }

  function issue(request, isRenewal, shown) {
    const pem = openssl("req -inform der -verify", request);
    const names = isRenewal ? "" : "subjectAltName=DNS:added.test,DNS:till.test\n";
    writeFileSync(folder.file("extensions"), `${names}extendedKeyUsage=clientAuth\n`);
    const signing = `-CA ${issuer}.pem -CAkey ${issuer}.key -days 9 -copy_extensions copy -extfile extensions`;
    openssl(`x509 -req ${signing} -out issued.pem`, pem);
    const { subject, subjectAltName } = new X509Certificate(read("issued.pem"));
    if (isRenewal && (subject !== shown.subject || subjectAltName !== shown.subjectAltName))
      return [400, {}, "The names must be identical."];
    return certificates(["issued"]);
  }

  async function answer(request) {
    const { method, url, headers, socket } = request;
    if (method === "GET" && url === `${BASE}/cacerts`) return certificates(announced);
    const isRenewal = url === `${BASE}/simplereenroll`;
    if (method !== "POST" || !(isRenewal || url === `${BASE}/simpleenroll`)) return [404];
    const body = await text(request);
    if (headers["content-type"] !== "application/pkcs10" || !/^[A-Za-z\d+/=\r\n]+$/.test(body)) return [415];
    if (!(isRenewal ? socket.authorized : headers.authorization === `Basic ${btoa(login)}`))
      return [401, { "WWW-Authenticate": 'Basic realm="est"', "Content-Type": "text/plain" }, "Who is this?"];
    if (hasWaited) return issue(Buffer.from(body, "base64"), isRenewal, socket.getPeerX509Certificate());
    hasWaited = true;
    return [202, { "Retry-After": "1" }];
  }

  const server = createServer({ requestCert: true, rejectUnauthorized: false }, async (request, response) => {
    const [status, headers, body] = await answer(request).catch((error) => [500, {}, `${error}`]);
    response.writeHead(status, headers).end(body);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    url: `https://127.0.0.1:${server.address().port}${BASE}`,
    close: () => server.close(),
    use(issuing, shown, listed) {
      [issuer, announced] = [issuing, listed];
      const ca = [read("one.pem"), read("two.pem")];
      server.setSecureContext({ cert: read(`est-${shown}.pem`), key: read(`est-${shown}.key`), ca });
    },
  };
}
