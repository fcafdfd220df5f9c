// OpenSSL's and GnuTLS's own clients and servers, with the files of `useTlsPki`.
import { connect } from "node:net";
import { StreamReader } from "../../../src/base/stream-reader.ts";
import { connectTls } from "../../../src/tls/index.ts";
import { fromNodeStream } from "../../../targets/node/streams.ts";
import { freePort, run, start } from "../../support/workstation.js";

export const FLAG = { TLS13: "-tls1_3", TLS12: "-tls1_2" };
export const words = (line) => line.split(" ").filter(Boolean);

export function programsFor(pki) {
  const inFolder = (more) => ({ cwd: pki.folder.path, ...more });

  /** The server answers each line reversed. */
  async function withOpensslServer(flags, use, type = "rsa") {
    const port = await freePort();
    const server = start(
      "openssl",
      words(`s_server -accept 127.0.0.1:${port} -cert ${type}.pem -key ${type}.key -CAfile root.pem ${flags}`),
      inFolder(),
    );
    await server.waitFor(/ACCEPT/);
    return use(port, server).finally(() => server.stop());
  }

  const opensslClient =
    (flags, input = "ping\n") =>
    async (port) => {
      const { stdout, stderr } = await run(
        "openssl",
        words(`s_client -connect 127.0.0.1:${port} -CAfile root.pem -verify_return_error -ign_eof ${flags}`),
        inFolder({ input }),
      );
      return stdout + stderr;
    };

  const gnutlsClient =
    (flags, input = "ping\n") =>
    async (port) => {
      const client = start("gnutls-cli", words(`--x509cafile root.pem -p ${port} ${flags} 127.0.0.1`), inFolder());
      client.child.stdin.write(input);
      await client.exited;
      return client.output();
    };

  /** gnutls-serv binds every interface, so it gets a network of its own that has only loopback, behind a Unix socket. */
  async function withGnutlsServer(flags, use, type = "rsa") {
    const path = pki.folder.file(`gnutls-${await freePort()}`);
    const script = `busybox ip link set lo up; socat UNIX-LISTEN:${path},fork TCP4:127.0.0.1:4433 &
      until [ -S ${path} ]; do sleep 0.02; done; exec gnutls-serv --echo -a -p 4433 --x509certfile ${type}.pem --x509keyfile ${type}.key ${flags}`;
    const server = start(
      "unshare",
      ["--map-root-user", "--net", "--pid", "--kill-child", "sh", "-c", script],
      inFolder(),
    );
    await server.waitFor(/IPv4.*done/);
    const ping = async (options, line = "ping") => {
      const connection = await connectTls(pki.platform, fromNodeStream(connect({ path, allowHalfOpen: true })), {
        host: "localhost",
        trust: pki.trust,
        ...options,
      });
      await connection.write(Buffer.from(`${line}\n`));
      const answer = String(Buffer.from(await new StreamReader(connection, "The answer").readLine(1e6)));
      await connection.end();
      while (await connection.read());
      return connection
        .close()
        .then(() => ({ ...connection.info, answer, limits: connection.parts.channel.records.limits }));
    };
    return use(ping).finally(() => server.stop());
  }

  return { inFolder, withOpensslServer, opensslClient, gnutlsClient, withGnutlsServer };
}
