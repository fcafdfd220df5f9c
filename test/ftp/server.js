// A small FTP server on a `FileSystem`, whose every answer a test can replace.
import { decodeLatin1, encodeLatin1 } from "../../src/base/text.ts";
import { createMemoryFileSystem } from "../../src/files/index.ts";
import { namesIn } from "../../src/files/paths.ts";
import { readRange } from "../../src/files/operations.ts";
import { Conversation, serve } from "../../src/net/index.ts";

export const HOST = "pay.test";
const stamp = (date) => date.toISOString().replace(/\D/g, "").slice(0, 14);
const facts = ({ kind, size, modified }, name) =>
  `Type=${kind === "folder" ? "dir" : "file"};Size=${size};Modify=${stamp(modified)}; ${name}`;
const lsLine = ({ kind, size }, name) =>
  `${kind === "folder" ? "d" : "-"}rw-r--r-- 1 ftp ftp ${size} Jan 02  2020 ${name}`;

/**
 * `on.VERB(argument, context)` takes the place of a command, and returns its reply, or undefined for the usual one.
 * `tls` is a TLS server, and `dataTls` another for data connections. Returns `{ files, heard, data, close }`.
 */
export async function serveFtp(
  device,
  { host = HOST, features = ["MLST"], on = {}, tls, dataTls = tls, implicit } = {},
) {
  const server = { files: createMemoryFileSystem(device), heard: [], data: [] };
  const { files } = server;

  async function converse(connection, visit) {
    visit.admit();
    const talk = new Conversation(device, connection, { timeoutMs: Infinity });
    const say = (text) => talk.write(encodeLatin1(`${text}\r\n`));
    let [folder, restart, listener, renamed, isProtected] = ["/", 0];
    const pathOf = (name) => `/${namesIn(name.startsWith("/") ? name : `${folder}/${name}`).join("/")}`;
    const listen = async () => (listener = await device.network.listen({ host, port: 0 })).address.port;

    /** `work` gets the data connection, and the one beneath its TLS. */
    async function transfer(work, verdict = "226 Done") {
      await say("150 Go on");
      const plain = await listener.accept();
      await listener.close();
      try {
        const data = isProtected ? await dataTls.accept(plain) : plain;
        server.data.push(data);
        await work(data, plain);
        await data.end().catch(() => {});
        return verdict;
      } catch {
        return "426 Aborted";
      } finally {
        await plain.close();
      }
    }
    async function store(name, mode) {
      const file = await files.open(pathOf(name), mode);
      return transfer(async (data) => {
        for (let chunk; (chunk = await data.read());) await file.write(await file.size(), chunk);
      });
    }
    async function list(format) {
      const lines = [];
      for await (const entry of files.list(folder)) lines.push(`${format(entry, entry.name)}\r\n`);
      return transfer(async (data) => lines.length > 0 && data.write(encodeLatin1(lines.join(""))));
    }
    const need = async (name, kind) => {
      const info = await files.stat(pathOf(name));
      if (!info || (kind && info.kind !== kind)) throw new Error("missing");
      return info;
    };
    const usual = {
      AUTH: async () => {
        if (!tls) return "502 No TLS here";
        await say("234 Go on");
        await talk.upgrade((transport) => tls.accept(transport));
        return "";
      },
      USER: () => "331 Password?",
      PASS: (password) => (["secret", "anonymous@"].includes(password) ? "230 In" : `530 ${password} is wrong`),
      PROT: () => ((isProtected = true), "200 OK"),
      FEAT: () => ["211-Features", ...features.map((name) => ` ${name}`), "211 End"].join("\r\n"),
      PWD: () => `257 "${folder}"`,
      CWD: async (name) => (await need(name, "folder"), (folder = pathOf(name)), "250 OK"),
      EPSV: async () => `229 Passive (|||${await listen()}|)`,
      PASV: () => listen().then((port) => `227 Passive (192,0,2,7,${port >> 8},${port & 255})`),
      REST: (at) => ((restart = Number(at)), "350 OK"),
      SIZE: async (name) => `213 ${(await need(name, "file")).size}`,
      MDTM: async (name) => `213 ${stamp((await need(name, "file")).modified)}`,
      MLST: async (name) => `250-Facts\r\n ${facts(await need(name), name)}\r\n250 End`,
      MLSD: () => list(facts),
      LIST: () => list(lsLine),
      STOR: (name) => store(name, "create"),
      APPE: (name) => store(name, "update"),
      async RETR(name) {
        const chunks = readRange(await files.open(pathOf(name), "read"), restart);
        restart = 0;
        return transfer(async (data) => {
          for await (const chunk of chunks) await data.write(chunk);
        });
      },
      MKD: (name) => files.createFolder(pathOf(name)).then(() => "257 Made"),
      DELE: async (name) => (await need(name, "file"), await files.remove(pathOf(name)), "250 OK"),
      RMD: (name) => files.remove(pathOf(name)).then(() => "250 OK"),
      RNFR: async (name) => (await need(name), (renamed = pathOf(name)), "350 And?"),
      RNTO: (name) => files.rename(renamed, pathOf(name)).then(() => "250 OK"),
      QUIT: () => "221 Bye",
    };

    if (implicit) await talk.upgrade((transport) => tls.accept(transport));
    await say("220-Welcome\r\n220 Ready");
    while (!(await talk.hasEnded())) {
      const line = decodeLatin1(await talk.input.readLine(4096));
      server.heard.push(line);
      const [, verb, argument] = /^(\w+) ?(.*)$/s.exec(line);
      const answer = async () =>
        (await on[verb]?.(argument, { transfer, say })) ?? (await usual[verb]?.(argument)) ?? "200 OK";
      const reply = await answer().catch(() => "550 Failed");
      if (reply) await say(reply);
    }
  }
  const { close } = await serve(device, `${host}:${implicit ? 990 : 21}`, converse);
  return { ...server, close };
}
