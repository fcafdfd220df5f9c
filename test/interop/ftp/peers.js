// Other people's FTP and SOCKS servers, on loopback. They exclude each other in Debian, so each is unpacked.
import * as fs from "node:fs";
import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { fetchUnpacked } from "../../support/engine-cache.js";
import { freePort, runOk, start } from "../../support/workstation.js";

export const PASSWORD = "correct horse";
const NOBODY = 65534;

/** Starts a server that does not say when it is ready. */
async function listening(port, program, args, options) {
  // Node's pipes are sockets, and Pure-FTPd takes one on its input for inetd's.
  const server = start("sh", ["-c", 'exec "$@" </dev/null', "sh", program, ...args], options);
  let hasEnded = false;
  server.exited.finally(() => (hasEnded = true));
  const answers = () =>
    new Promise((resolve) => {
      const socket = connect(port, "127.0.0.1", () => (socket.destroy(), resolve(true))).on("error", () =>
        resolve(false),
      );
    });
  while (!(await answers())) {
    if (hasEnded) throw new Error(`${program} ended:\n${server.output()}`);
    await sleep(20);
  }
  return { port, output: server.output, stop: () => void server.child.kill() };
}

/** A folder of its own for one server, with the `home` that it serves. `folder` has rsa.pem and rsa.key. */
async function prepare(folder) {
  const port = await freePort();
  const file = (name) => folder.file(`${port}`, name);
  fs.chmodSync(folder.path, 0o755);
  fs.mkdirSync(file("home"), { recursive: true });
  fs.chownSync(file("home"), NOBODY, NOBODY);
  fs.writeFileSync(
    file("both.pem"),
    ["rsa.pem", "rsa.key"].map((name) => fs.readFileSync(folder.file(name))).join(""),
    { mode: 0o600 },
  );
  const write = (name, lines) => (fs.writeFileSync(file(name), `${lines.join("\n")}\n`, { mode: 0o600 }), file(name));
  const hash = (await runOk("openssl", ["passwd", "-6", PASSWORD])).stdout.trim();
  return { port, file, write, home: file("home"), account: `till:${hash}:${NOBODY}:${NOBODY}::${file("home")}` };
}

/** It logs in by PAM alone, so it gets an anonymous user. It has no MLSD, and demands that sessions are resumed. */
export async function startVsftpd(folder, settings = []) {
  const { port, file, write, home } = await prepare(folder);
  const on =
    "listen run_as_launching_user anonymous_enable write_enable anon_upload_enable anon_mkdir_write_enable anon_other_write_enable ssl_enable allow_anon_ssl require_ssl_reuse strict_ssl_read_eof";
  const off = "seccomp_sandbox isolate isolate_network anon_world_readable_only background";
  const lines = [
    ...on.split(" ").map((name) => `${name}=YES`),
    ...off.split(" ").map((name) => `${name}=NO`),
    ...["listen_address=127.0.0.1", `listen_port=${port}`, `anon_root=${home}`, `rsa_cert_file=${file("both.pem")}`],
    ...["ssl_ciphers=HIGH", "ftp_username=nobody", ...settings],
  ];
  // It does not confine that user, so it runs as nobody.
  fs.copyFileSync(`${fetchUnpacked("vsftpd")}/usr/sbin/vsftpd`, file("vsftpd"));
  for (const path of [write("vsftpd.conf", lines), file("both.pem")]) fs.chownSync(path, NOBODY, NOBODY);
  const server = await listening(port, file("vsftpd"), [file("vsftpd.conf")], { uid: NOBODY, gid: NOBODY, cwd: home });
  return { ...server, home, user: "anonymous" };
}

export async function startPureFtpd(folder) {
  const { port, file, write, home, account } = await prepare(folder);
  const root = fetchUnpacked("pure-ftpd");
  await runOk(`${root}/usr/bin/pure-pw`, [
    "mkdb",
    file("users.pdb"),
    "-f",
    write("users", [`${account}/./::::::::::::`]),
  ]);
  const args = [
    "-S",
    `127.0.0.1,${port}`,
    "-l",
    `puredb:${file("users.pdb")}`,
    "-g",
    file("pid"),
    "-2",
    file("both.pem"),
  ];
  const server = await listening(port, `${root}/usr/sbin/pure-ftpd`, [
    ...args,
    ..."-Y 1 -H -E -f none -k 100".split(" "),
  ]);
  return { ...server, home, user: "till" };
}

export async function startProFtpd(folder, tlsOptions = []) {
  const { port, file, write, home, account } = await prepare(folder);
  const lines = [
    ...[`ModulePath ${fetchUnpacked("proftpd-mod-crypto")}/usr/lib/proftpd`, "LoadModule mod_tls.c"],
    ...["DefaultAddress 127.0.0.1", `Port ${port}`, "SocketBindTight on", "UseIPv6 off", "UseReverseDNS off"],
    ...[
      `PidFile ${file("pid")}`,
      `ScoreboardFile ${file("scoreboard")}`,
      "DelayEngine off",
      "ControlsEngine off",
      "WtmpLog off",
      "TransferLog none",
    ],
    ...[
      "User nobody",
      "Group nogroup",
      "AuthOrder mod_auth_file.c",
      `AuthUserFile ${write("users", [`${account}:/bin/sh`])}`,
    ],
    ...["RequireValidShell off", "DefaultRoot ~", "AllowOverwrite on", "AllowStoreRestart on"],
    ...["TLSEngine on", `TLSRSACertificateFile ${file("both.pem")}`, ...tlsOptions.map((name) => `TLSOptions ${name}`)],
  ];
  const program = `${fetchUnpacked("proftpd-core")}/usr/sbin/proftpd`;
  return { ...(await listening(port, program, ["-n", "-c", write("proftpd.conf", lines)])), home, user: "till" };
}

export async function startMicrosocks(user, password) {
  const port = await freePort();
  return listening(port, "microsocks", ["-i", "127.0.0.1", "-p", `${port}`, "-u", user, "-P", password]);
}

/** It lets clients reach loopback, except for `blockedPort`. */
export async function startDante(folder, blockedPort) {
  const { port, file, write } = await prepare(folder);
  const lines = [
    ...[
      "logoutput: stderr",
      `internal: 127.0.0.1 port = ${port}`,
      "external: 127.0.0.1",
      "clientmethod: none",
      "socksmethod: none",
    ],
    ...["user.unprivileged: nobody", "client pass { from: 127.0.0.0/8 to: 0.0.0.0/0 }"],
    `socks block { from: 0.0.0.0/0 to: 0.0.0.0/0 port = ${blockedPort} }`,
    "socks pass { from: 127.0.0.0/8 to: 127.0.0.0/8 }",
  ];
  return listening(port, `${fetchUnpacked("dante-server")}/usr/sbin/danted`, [
    "-f",
    write("danted.conf", lines),
    "-p",
    file("pid"),
  ]);
}
