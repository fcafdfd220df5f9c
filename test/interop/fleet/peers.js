// The servers of a fleet, which are all other people's, on loopback.
import * as fs from "node:fs";
import { connect } from "node:net";
import { userInfo } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { freePort, start } from "../../support/workstation.js";

export const [NGINX, MOSQUITTO, RSYSLOGD] = ["/usr/sbin/nginx", "/usr/sbin/mosquitto", "/usr/sbin/rsyslogd"];

/** Resolves to what `look` gives, once that is something. `explain` adds to the message if it never is. */
export async function until(look, explain = () => "", timeoutMs = 120_000) {
  for (const end = performance.now() + timeoutMs; performance.now() < end; await sleep(100)) {
    const found = await look();
    if (found) return found;
  }
  throw new Error(`In vain: ${look}\n${await explain()}`);
}

export const textIn = (path) => (fs.existsSync(path) ? fs.readFileSync(path, "utf8") : "");

async function startServer(program, argsFor, path, config, port) {
  fs.writeFileSync(path, config);
  const server = start(program, argsFor);
  const answers = () =>
    new Promise((resolve) => {
      const socket = connect(port, "127.0.0.1", () => (socket.destroy(), resolve(true))).on("error", () =>
        resolve(false),
      );
    });
  await until(answers, server.output, 20_000);
  return { ...server, port };
}

/** Serves `folder`/public over HTTPS with server.pem. `requests` gives each with its bytes of HTTP, both ways. */
export async function startNginx(folder, { clientRoots } = {}) {
  const [port, file] = [await freePort(), (name) => join(folder, name)];
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(
    (name) => `${name}_temp_path ${file("nginx-temp")};`,
  );
  const config = `daemon off; master_process off; pid ${file("nginx.pid")}; error_log stderr; events {}
    http { ${temporary.join(" ")}
      log_format sizes '$status $request_length $bytes_sent $uri $ssl_client_s_dn'; access_log ${file("access.log")} sizes;
      server { listen 127.0.0.1:${port} ssl; root ${file("public")}; ssl_protocols TLSv1.2 TLSv1.3;
        ssl_certificate ${file("server.pem")}; ssl_certificate_key ${file("server.key")};
        ${clientRoots ? `ssl_client_certificate ${file(clientRoots)}; ssl_verify_client on;` : ""} } }`;
  const server = await startServer(NGINX, ["-e", "stderr", "-c", file("nginx.conf")], file("nginx.conf"), config, port);
  const requests = () =>
    [...textIn(file("access.log")).matchAll(/^(\d+) (\d+) (\d+) (\S+) (.*)$/gm)].map(
      ([, status, asked, sent, path, client]) => ({
        ...{ status: Number(status), bytes: Number(asked) + Number(sent), path, client },
      }),
    );
  return { ...server, requests };
}

/** With its default limits. `port` is plain, and `tlsPort` has server.pem. */
export async function startMosquitto(folder) {
  const [port, tlsPort, file] = [await freePort(), await freePort(), (name) => join(folder, name)];
  const config = [
    ...[`user ${userInfo().username}`, "allow_anonymous true", "log_type error", `listener ${tlsPort} 127.0.0.1`],
    ...[`certfile ${file("server.pem")}`, `keyfile ${file("server.key")}`, `listener ${port} 127.0.0.1`, ""],
  ].join("\n");
  return {
    ...(await startServer(MOSQUITTO, ["-c", file("mosquitto.conf")], file("mosquitto.conf"), config, port)),
    tlsPort,
  };
}

/** `received` gives each message as rsyslog has parsed it. */
export async function startRsyslog(folder) {
  const [port, file] = [await freePort(), (name) => join(folder, name)];
  const config = `global(workDirectory="${folder}" defaultNetstreamDriverCAFile="${file("web-ca.pem")}"
      defaultNetstreamDriverCertFile="${file("server.pem")}" defaultNetstreamDriverKeyFile="${file("server.key")}")
    module(load="imtcp" streamDriver.name="gtls" streamDriver.mode="1" streamDriver.authMode="anon")
    template(name="fields" type="string" string="%protocol-version%|%pri-text%|%timereported:::date-rfc3339%|%hostname%|%app-name%|%msg%\\n")
    ruleset(name="devices") { action(type="omfile" file="${file("syslog")}" template="fields") }
    input(type="imtcp" address="127.0.0.1" port="${port}" ruleset="devices")
    action(type="omfile" file="${file("rsyslog.log")}")`;
  const args = ["-n", "-i", file("rsyslog.pid"), "-f", file("rsyslog.conf")];
  return {
    ...(await startServer(RSYSLOGD, args, file("rsyslog.conf"), config, port)),
    received: () => textIn(file("syslog")),
  };
}
