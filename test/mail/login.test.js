import { decodeBase64, encodeBase64 } from "../../src/base/base64.ts";
import { concatBytes, fromHex, toHex, viewOf } from "../../src/base/bytes.ts";
import { createCanceller } from "../../src/base/cancel.ts";
import { isLichenError } from "../../src/base/errors.ts";
import { decodeLatin1, decodeUtf16 } from "../../src/base/text.ts";
import { defer } from "../../src/base/wait.ts";
import { sha256 } from "../../src/crypto/index.ts";
import { sha1 } from "../../src/crypto/legacy/index.ts";
import { connectImap, connectPop3, connectSmtp } from "../../src/mail/index.ts";
import { MailConnection } from "../../src/mail/link/connection.ts";
import { cramMd5 } from "../../src/mail/link/mechanism.ts";
import { ntlm } from "../../src/mail/link/ntlm.ts";
import { scram } from "../../src/mail/link/scram.ts";
import assert from "../support/assert.js";
import { fc, holds, mutationsOf } from "../support/property.js";
import { device, replies, scripted } from "./scripted-server.js";
import { bytesOf } from "./support.js";

const login = { user: "user", password: "pencil" };
const base64 = (text) => encodeBase64(bytesOf(text));
const unbase64 = (text) => decodeLatin1(decodeBase64(text));

// [MS-NLMP] §4.2.4.3.
const TARGET_INFO = "02000c0044006f006d00610069006e0001000c0053006500720076006500720000000000";
const CHALLENGE = fromHex(
  "4e544c4d53535000020000000c000c003800000033828ae20123456789abcdef00000000000000002400240044000000060070170000000f" +
    `530065007200760065007200${TARGET_INFO}`,
);

function ntlmFields(message) {
  const view = viewOf(message);
  return [12, 20, 28, 36].map((at) =>
    message.subarray(view.getUint32(at + 4, true)).subarray(0, view.getUint16(at, true)),
  );
}

describe("login mechanisms", function () {
  this.timeout(120_000);
  const example = {
    ...device,
    random: { bytes: (length) => new Uint8Array(length).fill(0xaa) },
    clock: { now: () => Date.UTC(1601, 0) },
  };
  const answerNtlm = (challenge) => ntlm(example, "Domain\\User", "Password").steps[0](challenge);

  it("NTLMv2 gives the responses of [MS-NLMP] §4.2.4 @core", () => {
    const [lm, nt, domain, user] = ntlmFields(answerNtlm(CHALLENGE));
    assert.equal(toHex(lm), "86c35097ac9cec102554764a57cccc19aaaaaaaaaaaaaaaa");
    const temp = `01010000000000000000000000000000aaaaaaaaaaaaaaaa00000000${TARGET_INFO}00000000`;
    assert.equal(toHex(nt), `68cd0ab851e51c96aabc927bebef6a1c${temp}`);
    assert.deepEqual([decodeUtf16(domain, "le"), decodeUtf16(user, "le")], ["Domain", "User"]);
  });

  it("NTLMv2 takes the server's time, and survives a damaged challenge", () => {
    const timed = concatBytes(CHALLENGE.subarray(0, -4), fromHex("07000800010203040506070800000000"));
    timed[40] += 12;
    const [lm, nt] = ntlmFields(answerNtlm(timed));
    assert.deepEqual([lm, toHex(nt.subarray(24, 32))], [new Uint8Array(24), "0102030405060708"]);
    assert.throws(() => answerNtlm(CHALLENGE.subarray(0, -1)), /wrong length/);
    holds(
      fc.property(mutationsOf(CHALLENGE), (bytes) => {
        try {
          return answerNtlm(bytes).length > 64;
        } catch (error) {
          return isLichenError(error, "protocol-violation");
        }
      }),
    );
  });

  it("CRAM-MD5 gives the response of RFC 2195", () => {
    const answer = cramMd5(device, "tim", "tanstaaftanstaaf").steps[0](
      bytesOf("<1896.697170952@postoffice.reston.mci.net>"),
    );
    assert.equal(decodeLatin1(answer), "tim b913a602c7eda7a495b4e6e7334d3890");
  });

  it("SCRAM gives the exchanges of RFC 5802 and RFC 7677, with the password prepared", async () => {
    const examples = [
      [
        sha1,
        "fyko+d2lbbFgONRv9qkxdawL",
        "3rfcNHYJY1ZVvWVs7j",
        "QSXCR+Q6sek8bf92",
        "v0X8v3Bz2T0CJGbJQyF0X+HI4Ts=",
        "rmF9pqV8S7suAoZWja4dJRkFsKQ=",
      ],
      [
        sha256,
        "rOprNGfwEbeRWgbNEkqO",
        "%hvYDpWUa2RaTCAfuxFIlj)hNlF$k0",
        "W22ZaJ0SNY7soEsUEjb6gQ==",
        "dHzbZapWIk4jUhN+Ute9ytag9zjfMHgsqmmiz7AndVQ=",
        "6rriTRBi23WpRR/wtup+mMhUZUn/dB5nLTJRsjl95G4=",
      ],
    ];
    for (const [hash, nonce, more, salt, proof, signature] of examples) {
      const { initial, steps } = scram(device, hash, { user: "user", password: "pen\u00adc\u2170l" }, nonce);
      assert.equal(decodeLatin1(initial), `n,,n=user,r=${nonce}`);
      assert.equal(
        decodeLatin1(await steps[0](bytesOf(`r=${nonce}${more},s=${salt},i=4096`))),
        `c=biws,r=${nonce}${more},p=${proof}`,
      );
      assert.equal(steps[1](bytesOf(`v=${signature}`)).length, 0);
      for (const wrong of [`v=${proof}`, "v=", ""])
        assert.throws(() => steps[1](bytesOf(wrong)), { code: "untrusted-peer" });
    }
  });

  it("SCRAM refuses a challenge that is stale, cheap, endless or not understood", async () => {
    const { initial, steps } = scram(device, sha256, { user: "a,b=", password: "" }, "abc");
    assert.equal(decodeLatin1(initial), "n,,n=a=2Cb=3D,r=abc");
    assert.throws(() => scram(device, sha256, { user: "a", password: "\x07" }), /forbids/);
    for (const challenge of [
      "r=xbcd,s=AA,i=4096",
      "r=abc,s=AA,i=4096",
      "r=abcd,s=AA,i=1",
      "r=abcd,s=AA,i=1000001",
      "m=x,r=abcd,s=AA,i=4096",
      "r=abcd,s=AA,i=4096,m=x",
    ]) {
      await assert.rejects(steps[0](bytesOf(challenge)), { code: "protocol-violation" });
    }
    assert.throws(() => steps[1](bytesOf("v=,m=x")), /unknown extension/);
    assert.throws(() => scram(device, sha256, { user: "\u00ad", password: "" }), /needs a user/);
  });
});

describe("mail connections", function () {
  this.timeout(120_000);
  const smtp = (methods, table, otherwise) =>
    scripted("220 hi", replies({ EHLO: `250-hi\n250 AUTH ${methods}`, QUIT: "221 bye", ...table }, otherwise));

  /** Before TLS each offers PLAIN alone, and after it LOGIN alone. */
  const UPGRADES = [
    [connectSmtp, "220 hi", "220 go", "454 no", (method) => ({ EHLO: `250-hi\n250-STARTTLS\n250 AUTH ${method}` })],
    [connectPop3, "+OK hi", "+OK go", "-ERR no", (method) => ({ CAPA: `+OK\nSTLS\nSASL ${method}\n.` })],
    [
      connectImap,
      "* OK hi",
      "TAG OK go",
      "TAG NO no",
      (method) => ({ CAPA: `* CAPABILITY STARTTLS LOGINDISABLED AUTH=${method}\nTAG OK done` }),
    ],
  ];
  for (const [connect, greeting, goAhead, refusal, offer] of UPGRADES) {
    const goodbye = connect === connectSmtp ? ["QUIT"] : [];
    async function upgrade(answer, options) {
      let method = "PLAIN";
      const server = await scripted(greeting, (line) =>
        /^ST.*LS$/.test(line) ? ((method = "LOGIN"), answer) : replies({ ...offer(method), QUIT: "221 bye" })(line),
      );
      return { server, connecting: connect(device, { ...server.options, security: "starttls", ...options }) };
    }

    it(`${connect.name} forgets what it heard before STARTTLS`, async () => {
      const client = await (await upgrade(`${goAhead}<tls>`)).connecting;
      assert.deepEqual(client.loginMethods, ["LOGIN"]);
      await client.close();
    });

    it(`${connect.name} stops if STARTTLS is refused, or has text slipped in after it`, async () => {
      const slipped = await upgrade(`${goAhead}\n${goAhead}`);
      await assert.rejects(slipped.connecting, /more in the clear/);
      assert.match(slipped.server.heard.pop(), /^ST.*LS$/);
      const { server, connecting } = await upgrade(refusal, { login });
      await assert.rejects(connecting, /STARTTLS/);
      assert.deepEqual(server.heard.slice(server.heard.findIndex((line) => /^ST.*LS$/.test(line)) + 1), goodbye);
    });

    it(`${connect.name} sends no login in the clear unless told to`, async () => {
      const { server, connecting } = await upgrade("", {
        security: "none",
        login,
        dangerouslyAllowCleartextLogin: undefined,
      });
      await assert.rejects(connecting, /not encrypted/);
      assert.deepEqual(server.heard.slice(1), goodbye);
      await assert.rejects((await upgrade("", { security: "STARTTLS" })).connecting, /must be one of/);
    });
  }

  it("passes on IMAP's alerts, but none from before STARTTLS", async () => {
    const alerts = [];
    const answers = ["* CAPABILITY STARTTLS\nTAG OK", "TAG OK go<tls>", "* OK [ALERT] Nearly full\nTAG OK"];
    const { options } = await scripted("* OK [ALERT] Call me", () => answers.shift());
    await connectImap(device, { ...options, security: "starttls", onAlert: (text) => alerts.push(text) });
    assert.deepEqual(alerts, ["Nearly full"]);
  });

  it("does not let PREAUTH stand in for STARTTLS", async () => {
    const greet = () => scripted("* PREAUTH [CAPABILITY IMAP4rev1 STARTTLS] hi", () => "TAG OK go<tls>");
    await assert.rejects(connectImap(device, { ...(await greet()).options, security: "starttls" }), /STARTTLS/);
    assert.equal((await connectImap(device, { ...(await greet()).options, login })).state, "authenticated");
  });

  it("does not believe a success that comes before SCRAM's proof", async () => {
    const challenge = (line) => `334 ${base64(`r=${unbase64(line.slice(19)).split("r=").pop()}x,s=AA,i=4096`)}`;
    for (const table of [{}, { AUTH: challenge }]) {
      const client = await connectSmtp(device, (await smtp("SCRAM-SHA-256", table, "235 welcome")).options);
      await assert.rejects(client.login(login), { code: "untrusted-peer" });
      assert.equal(client.state, "closed");
    }
  });

  it("uses NTLM only on request, and says what the server offers", async () => {
    const server = await smtp("NTLM GSSAPI", { AUTH: `334 ${encodeBase64(CHALLENGE)}` }, "235 welcome");
    const client = await connectSmtp(device, server.options);
    await assert.rejects(client.login(login), { code: "nothing-in-common", message: /offers NTLM, GSSAPI/ });
    await client.login({ user: "PLANT\\till", password: "x", method: "NTLM" });
    assert.equal(decodeUtf16(ntlmFields(decodeBase64(server.heard[2]))[2], "le"), "PLANT");
  });

  it("sends a token in two steps on POP3, and on SMTP if it is long", async () => {
    const pop3 = await scripted("+OK hi", replies({ CAPA: "+OK\nSASL XOAUTH2\n.", AUTH: "+ " }, "+OK"));
    await connectPop3(device, { ...pop3.options, login: { user: "u", accessToken: "t" } });
    assert.deepEqual(pop3.heard.slice(1), ["AUTH XOAUTH2", base64("user=u\x01auth=Bearer t\x01\x01")]);
    const server = await smtp("XOAUTH2", { AUTH: "334 " }, "235 welcome");
    await connectSmtp(device, { ...server.options, login: { user: "u", accessToken: "t".repeat(600) } });
    assert.equal(server.heard[1], "AUTH XOAUTH2");
  });

  it("gives RFC 1939's APOP digest, but not for a timestamp of chosen bytes", async () => {
    const greet = (stamp) => scripted(`+OK ready <${stamp}@dbc.mtview.ca.us>`, replies({ CAPA: "-ERR" }, "+OK"));
    const apop = { user: "mrose", password: "tanstaaf", method: "APOP" };
    const server = await greet("1896.697170952");
    await connectPop3(device, { ...server.options, login: apop });
    assert.equal(server.heard[1], "APOP mrose c4c9334bac560ecc979e58001b3e22fb");
    await assert.rejects(connectPop3(device, { ...(await greet("1\x80\x81")).options, login: apop }), {
      code: "nothing-in-common",
    });
  });

  it("keeps a password out of hooks and errors, even if the server repeats it", async () => {
    const cases = [
      [connectImap, "* OK [CAPABILITY IMAP4rev1] hi", (line) => `TAG BAD ${line} pencil`],
      [connectPop3, "+OK hi", replies({ CAPA: "-ERR", USER: "+OK" }, (line) => `-ERR ${line}`)],
      [connectSmtp, "220 hi", replies({ EHLO: "250-hi\n250 AUTH=PLAIN" }, (line) => `500 ${line}\x1b[2J`)],
    ];
    for (const [connect, greeting, answer] of cases) {
      const log = [];
      const hooks = { onCommand: (line) => log.push(line), onResponse: (line) => log.push(line) };
      const { options } = await scripted(greeting, answer);
      const error = await assert.rejects(connect(device, { ...options, ...hooks, login }), {
        code: "authentication-failed",
      });
      const shown = [...log, error.message].join();
      for (const secret of ["pencil", base64("\0user\0pencil"), "\x1b"]) assert.ok(!shown.includes(secret), shown);
    }
  });

  it("quotes IMAP's LOGIN, sends other text as a literal, and heeds LOGINDISABLED", async () => {
    const server = await scripted("* OK [CAPABILITY IMAP4rev1] hi", (line) =>
      line.endsWith("}") ? "+ go" : "TAG OK done",
    );
    await connectImap(device, { ...server.options, login: { user: 'a"\\', password: "é" } });
    assert.deepEqual(server.heard, ['LOGIN "a\\"\\\\" {2}', "\xc3\xa9", "CAPABILITY"]);
    const disabled = await scripted("* OK [CAPABILITY IMAP4rev1 LOGINDISABLED] hi", () => "TAG OK done");
    await assert.rejects(connectImap(device, { ...disabled.options, login }), /offers no login/);
  });

  it("lets no name or address add a command or a field", async () => {
    const server = await smtp("PLAIN", {}, "250 ok");
    const client = await connectSmtp(device, server.options);
    for (const user of ["a\r\nQUIT", "a\0b", "a\x01b"])
      await assert.rejects(client.login({ ...login, user }), { code: "invalid-argument" });
    const message = bytesOf("From: a@x.org\nTo: b@x.org\n\n");
    for (const options of [{ from: "a@x.org>\r\nRSET" }, { to: { address: "b@x.org> NOTIFY=NEVER" } }]) {
      await assert.rejects(client.send(message, options), { code: "invalid-argument" });
    }
    const other = await smtp("");
    const sending = MailConnection.open(device, { name: "SMTP", ports: {} }, other.options, (link) =>
      link.send("NOOP\r\nQUIT"),
    );
    await assert.rejects(sending, /line break/);
    assert.deepEqual([server.heard.length, other.heard], [1, []]);
    for (const clientName of ["a b", "till_7", "a..b", "[::1]"])
      await assert.rejects(connectSmtp(device, { ...(await smtp("")).options, clientName }), /not a host name/);
    assert.ok(await connectSmtp(device, { ...(await smtp("")).options, clientName: "[IPv6:::1]" }));
  });

  it("cancels a login whose challenge cannot be read, unless the method does not need it", async () => {
    for (const challenge of ["PDE=AeD4", "PDF!eD4=", "Ready", ""]) {
      const cancelled = defer();
      const server = await smtp("CRAM-MD5", { AUTH: `334 ${challenge}`, "*": cancelled.resolve }, "235 welcome");
      await assert.rejects(connectSmtp(device, { ...server.options, login }), { code: "protocol-violation" });
      await cancelled.promise;
      assert.deepEqual(server.heard.slice(1), ["AUTH CRAM-MD5", "*"]);
    }
    const pop3 = await scripted("+OK hi", replies({ CAPA: "+OK\nSASL PLAIN\n.", AUTH: "+ Ready" }, "+OK"));
    assert.equal((await connectPop3(device, { ...pop3.options, login })).state, "authenticated");
  });

  it("logs in once, and tells a server's passing trouble from a wrong password", async () => {
    const verdicts = ["454 4.7.0 later", "235 welcome"];
    const server = await smtp("PLAIN", { AUTH: () => verdicts.shift() }, "503 again");
    const client = await connectSmtp(device, server.options);
    const { details } = await assert.rejects(client.login(login), { code: "refused-by-peer" });
    assert.equal(details.temporary, true);
    await client.login(login);
    await assert.rejects(client.login(login), /already/);
    assert.equal(server.heard.length, 3);
  });

  it("takes an SMTP reply by its first digit, and says QUIT to a server that turns it away", async () => {
    assert.equal((await connectSmtp(device, (await scripted("229 hi", () => "259 ok")).options)).state, "connected");
    const server = await scripted("554 no service", () => "221 bye");
    await assert.rejects(connectSmtp(device, server.options), /no service/);
    assert.deepEqual(server.heard, ["QUIT"]);
  });

  it("sends no second message if the first one's recipients cannot be cleared", async () => {
    const client = await connectSmtp(device, (await smtp("", { DATA: "451 no", RSET: "500 no" }, "250 ok")).options);
    await assert.rejects(client.send(bytesOf("From: a@x.org\nTo: b@x.org\n\n")), /451/);
    assert.equal(client.state, "closed");
  });

  it("ends an endless login or reply, a stall, and a cancelled wait", async () => {
    await assert.rejects(
      connectSmtp(device, { ...(await smtp("PLAIN", {}, "334 ")).options, login }),
      /more challenges/,
    );
    await assert.rejects(connectSmtp(device, (await scripted("220-hi\n".repeat(300), () => {})).options), {
      code: "limit-exceeded",
    });
    await assert.rejects(connectPop3(device, (await scripted("+OK", () => "+OK\n".repeat(300))).options), {
      code: "limit-exceeded",
    });
    await assert.rejects(connectPop3(device, (await scripted("* OK IMAP", () => {})).options), /not POP3/);
    await assert.rejects(connectPop3(device, { ...(await scripted("+OK", () => {})).options, timeoutMs: 50 }), {
      code: "timeout",
    });
    const canceller = createCanceller();
    const { options } = await scripted("+OK", () => void canceller.abort());
    await assert.rejects(connectPop3(device, { ...options, signal: canceller.signal }), { code: "cancelled" });
  });

  it("greets an old SMTP server with HELO", async () => {
    const server = await scripted("220 hi", replies({ EHLO: "502 what" }, "250 ok"));
    await connectSmtp(device, server.options);
    assert.deepEqual(server.heard, ["EHLO [127.0.0.1]", "HELO [127.0.0.1]"]);
  });
});
