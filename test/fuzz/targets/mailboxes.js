import assert from "node:assert/strict";
import { createHmac, pbkdf2Sync } from "node:crypto";
import { encodeBase64 } from "../../../src/base/base64.ts";
import { fromHex } from "../../../src/base/bytes.ts";
import { createCanceller } from "../../../src/base/cancel.ts";
import { StreamReader } from "../../../src/base/stream-reader.ts";
import { decodeLatin1, encodeLatin1 } from "../../../src/base/text.ts";
import { connectImap, connectPop3, connectSmtp } from "../../../src/mail/index.ts";
import { createTlsServer } from "../../../src/tls/index.ts";
import { platform } from "../../support/platform.js";
import { credentialOf } from "../credentials.js";
import { createLink, drain, together } from "../device.js";
import { asBytes, asText } from "../mutate.js";
import { MESSAGE } from "./mime.js";

const DONE = "TAG OK done";
const LEAF =
  '("TEXT" "PLAIN" ("CHARSET" "utf-8") "<1@x>" NIL "BASE64" 5 1 NIL ' +
  '("ATTACHMENT" ("FILENAME*" "utf-8\'\'a")) NIL)';
const ENVELOPE =
  '("1 Jun 2030 12:00 Z" {3}\nabc (("A \\"B\\"" NIL "a" "x")) NIL NIL ' +
  '((NIL NIL "g" NIL)(NIL NIL NIL NIL)) NIL NIL NIL "<1@x>")';
const STRUCTURE = `(${LEAF}("MESSAGE" "RFC822" NIL NIL NIL "7BIT" 9 ${ENVELOPE} ${LEAF} 1) "MIXED" ("BOUNDARY" "b"))`;
const NTLM_CHALLENGE = fromHex(
  `4e544c4d5353500002000000${"00".repeat(8)}01020000${"11".repeat(16)}1000` +
    `10003000000007000800${"22".repeat(8)}00000000`,
);

const HOST = "mail.test";
const PASSWORD = "pw";

/**
 * The server answers each line by the first pattern that it starts with. A reply may be a function of the line. With
 * `credential` the client must use STARTTLS, and a line that logs in before it is a fault.
 */
function conversing(connect, greeting, replies, login, use, credential) {
  return async (device, alter) => {
    const [transport, plain] = createLink(device);
    let [far, leak] = [plain, undefined];
    const say = (text) => far.write(alter(encodeLatin1(`${text}\n`.replaceAll("\n", "\r\n")), asText));
    async function serve() {
      await say(greeting);
      let input = new StreamReader(far, "The client");
      for (let bytes, tag, count = 0; count < 1000 && (bytes = await input.readLine(Infinity)); count++) {
        const line = decodeLatin1(bytes).replace(/^(A\d+) /, (_, found) => ((tag = found), ""));
        if (credential && far === plain && /^(AUTH|LOGIN|USER|APOP|MAIL)/.test(line)) leak = line;
        const reply = Object.entries(replies).find(([start]) => new RegExp(`^(${start})`).test(line))?.[1];
        if (reply) await say((typeof reply === "function" ? reply(line, alter) : reply).replace("TAG", tag));
        if (!/^(STARTTLS|STLS)$/.test(line)) continue;
        far = await createTlsServer(device, { credentials: [credential] }).accept(plain);
        input = new StreamReader(far, "The client");
      }
    }
    serve().catch(() => {});
    const options = {
      ...{ host: HOST, transport, dangerouslyAllowCleartextLogin: true, onResponse() {}, onAlert() {} },
      ...(credential ? { security: "starttls", tls: { trust: { roots: credential.chain } } } : { security: "none" }),
    };
    try {
      const client = await connect(device, { ...options, login: { user: "ann", password: PASSWORD, ...login } });
      if (credential && far === plain) leak ??= "nothing yet";
      await use(client).finally(() => client.close());
    } finally {
      assert.equal(leak, undefined, "The client went on in the clear.");
    }
  };
}

const imap = (replies, use) =>
  conversing(
    connectImap,
    "* OK [CAPABILITY IMAP4rev1 AUTH=PLAIN SASL-IR] hi",
    {
      AUTH: "TAG OK [CAPABILITY IMAP4rev1 IDLE UIDPLUS MOVE] in",
      SELECT:
        "* 1 EXISTS\n* FLAGS (\\Seen)\n* OK [UIDVALIDITY 7] a\n* OK [UIDNEXT 2] b\n" +
        "* OK [PERMANENTFLAGS (\\*)] c\nTAG OK [READ-WRITE] d",
      "UID SEARCH": `* SEARCH 1\n${DONE}`,
      ...replies,
      "UID|[A-Z]{4}": DONE,
    },
    {},
    (client) => client.select("INBOX").then(() => use(client)),
  );

const smtp = (method, replies) =>
  conversing(
    connectSmtp,
    "220-mail.test\n220 ready",
    {
      EHLO: `250-mail.test\n250-SIZE 100000\n250-8BITMIME\n250-SMTPUTF8\n250 AUTH ${method}`,
      ...replies,
      "RCPT TO:<d": "550 5.1.1 unknown",
      "MAIL|RCPT|RSET|\\.$": "250 2.0.0 ok",
      DATA: "354 go",
    },
    { method },
    (client) => client.send(MESSAGE, { from: "a@x.test", to: ["b@x.test"] }),
  );

/** Takes three events, and then makes a call that must interrupt the watch. */
const watching = (by, replies) =>
  imap({ ...replies, STATUS: `* STATUS "a" (MESSAGES 1)\n${DONE}` }, async (client) => {
    const canceller = createCanceller();
    const events = client.watch({ by, intervalMs: 30_000, signal: canceller.signal });
    for (let count = 0; count < 3; count++) await events.next();
    const interrupting = client.status("a").finally(() => canceller.abort());
    await together(drain(events), interrupting);
  });

/** How each protocol wraps a login. `offer` gives the replies that list `methods`. */
const DIALECTS = [
  {
    ...{ connect: connectImap, greeting: "* OK hi", challenge: "+ ", accepted: DONE, refused: "TAG NO no" },
    offer: (methods) => ({
      CAPABILITY: `* CAPABILITY IMAP4rev1 STARTTLS SASL-IR AUTH=${methods}\n${DONE}`,
      "STARTTLS|NOOP": DONE,
    }),
  },
  {
    ...{ connect: connectPop3, greeting: "+OK <1@mail.test>", challenge: "+ ", accepted: "+OK in", refused: "-ERR no" },
    offer: (methods) => ({ CAPA: `+OK\nSTLS\nSASL ${methods}\n.`, "STLS|NOOP": "+OK go" }),
  },
  {
    ...{ connect: connectSmtp, greeting: "220 hi", challenge: "334 ", accepted: "235 in", refused: "535 no" },
    offer: (methods) => ({
      EHLO: `250-mail.test\n250-STARTTLS\n250 AUTH ${methods}`,
      STARTTLS: "220 go",
      "NOOP|QUIT": "250 ok",
    }),
  },
];

const fixed =
  (...texts) =>
  () =>
    texts.map((text) => () => encodeLatin1(text));

/** RFC 5802 §3, as the server. It signs the first message as it was sent, so a client may accept a mutant of that. */
const scramServer = (hash) => () => {
  let transcript;
  const mac = (key, text) => createHmac(hash, key).update(text, "latin1").digest();
  function first(clientFirst) {
    transcript = clientFirst.slice(3);
    return encodeLatin1(`r=${clientFirst.split(",r=")[1]}more,s=c2FsdA==,i=4096,x=y`);
  }
  function last(clientFinal, sent) {
    const salted = pbkdf2Sync(PASSWORD, "salt", 4096, mac("", "").length, hash);
    const signature = mac(mac(salted, "Server Key"), `${transcript},${sent},${clientFinal.split(",p=")[0]}`);
    return encodeLatin1(`v=${encodeBase64(signature)},x=y`);
  }
  return [first, last];
};

/** By method, what makes the server's challenges. Each is a function of the client's answer and the one before. */
const CHALLENGES = {
  "SCRAM-SHA-256": scramServer("sha256"),
  "SCRAM-SHA-1": scramServer("sha1"),
  "CRAM-MD5": fixed("<1.2@mail.test>"),
  NTLM: fixed(decodeLatin1(NTLM_CHALLENGE)),
  PLAIN: fixed(),
  LOGIN: fixed("Username:", "Password:"),
  OAUTHBEARER: fixed('{"status":"invalid_token"}'),
  XOAUTH2: fixed('{"status":"401"}'),
};

/** A mutant may ask for a million iterations, which only Node's own code does in time. */
const withQuickPbkdf2 = (device) => ({
  ...device,
  nativeCrypto: {
    ...platform.nativeCrypto,
    pbkdf2: async (hash, password, salt, iterations, length) => pbkdf2Sync(password, salt, iterations, length, hash),
  },
});

/** Both a challenge and the line around it are mutated. */
const loggingIn = (dialect, method, credential) => (device, alter) => {
  const challenges = CHALLENGES[method]();
  let sent;
  function answer(line) {
    const [isCommand, words] = [line.startsWith("AUTH"), line.split(" ")];
    const response = isCommand ? words[2] : line;
    if (line === "*") return dialect.refused;
    if (response === undefined && !/^(CRAM|LOGIN)/.test(method)) return dialect.challenge;
    const next = challenges.shift();
    if (!next) return dialect.accepted;
    const bytes = next(Buffer.from(response ?? "", "base64").toString("latin1"), sent);
    sent = decodeLatin1(alter(bytes, method === "NTLM" ? asBytes : asText));
    return dialect.challenge + encodeBase64(encodeLatin1(sent));
  }
  const replies = { ...dialect.offer(method), "": answer };
  const login = { method, accessToken: "token" };
  const run = conversing(dialect.connect, dialect.greeting, replies, login, (client) => client.noop(), credential);
  return run(credential ? device : withQuickPbkdf2(device), alter);
};

export const targets = {
  "imap-idle": () => [
    watching("idle", {
      IDLE: "* 2 EXISTS\n+ idling\n* OK still here\n* 1 FETCH (UID 1 FLAGS (\\Seen) X {1}\na)",
      DONE: `* 1 EXPUNGE\n${DONE}`,
    }),
    watching("idle", { IDLE: "+ idling", DONE: `* 1 FETCH (FLAGS ())\n${DONE}` }),
    watching("idle", { IDLE: "+ idling\n* 1 FETCH (FLAGS ())", DONE: `* OK [ALERT] full\n${DONE}` }),
    watching("poll", { NOOP: `* 5 EXISTS\n* 1 EXPUNGE\n${DONE}\n* OK [UIDNEXT 9] later` }),
  ],

  sasl: () => DIALECTS.flatMap((dialect) => Object.keys(CHALLENGES).map((method) => loggingIn(dialect, method))),

  async starttls(device) {
    const credential = await credentialOf(device, "p256", { kind: "server", hosts: [HOST] });
    return DIALECTS.map((dialect) => loggingIn(dialect, "PLAIN", credential));
  },

  imap: () => [
    imap(
      {
        "UID FETCH":
          `* 1 FETCH (UID 1 FLAGS (\\Seen) RFC822.SIZE 9 INTERNALDATE " 1-Jun-2030 12:00:00 +0200" ` +
          `ENVELOPE ${ENVELOPE} BODYSTRUCTURE ${STRUCTURE})\n${DONE}`,
      },
      (client) => drain(client.list(undefined, { fields: ["envelope", "flags", "size", "structure"] })),
    ),
    imap({ "UID FETCH": `* 1 FETCH (UID 1 RFC822.SIZE 9 BODY[]<0> {9}\nA: b\n\nc)\n${DONE}` }, (client) =>
      client.get({ uid: 1 }),
    ),
    imap(
      {
        LIST: `* LIST (\\Noselect) "/" "a&AOU-/b"\n* LIST () NIL {1}\nc\n${DONE}`,
        STATUS: `* STATUS "a" (MESSAGES 1 UNSEEN 0 UIDNEXT 2 UIDVALIDITY 7)\n${DONE}`,
        APPEND: "+ go",
        ab: "TAG OK [APPENDUID 7 2] done",
        NOOP: `* 3 EXISTS\n* 1 EXPUNGE\n* 1 FETCH (FLAGS (a) UID 2)\n* OK [ALERT] full\n${DONE}`,
      },
      async (client) => {
        await client.listFolders();
        await client.status("a");
        await client.upload("a", encodeLatin1("ab"));
        await client.move({ uid: "1:*" }, "a");
        await client.poll();
      },
    ),
  ],

  pop3: () => [
    conversing(
      connectPop3,
      "+OK hi <1.2@mail.test>",
      {
        CAPA: "+OK\nTOP\nUIDL\nSASL PLAIN\n.",
        STAT: "+OK 2 40",
        LIST: "+OK\n1 20\n2 20\n.",
        UIDL: "+OK\n1 a\n2 b\n.",
        "TOP|RETR": "+OK 20 octets\nSubject: a\n\n..b\n.",
        ".": "+OK",
      },
      { method: "APOP" },
      async (client) => {
        await client.status();
        await drain(client.list({ headers: true }));
        await client.get(1);
        await client.disconnect("commit");
      },
    ),
  ],

  smtp: () => [
    smtp("CRAM-MD5", { AUTH: "334 PDFAeD4=", YW5u: "235 in" }),
    smtp("NTLM", { AUTH: (_, alter) => `334 ${encodeBase64(alter(NTLM_CHALLENGE))}`, TlRM: "235 in" }),
  ],
};
