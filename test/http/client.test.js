import { createCanceller } from "../../src/base/cancel.ts";
import { ignoreError } from "../../src/base/errors.ts";
import { createDuplexPair } from "../../src/base/pipe.ts";
import { StreamReader } from "../../src/base/stream-reader.ts";
import { collect } from "../../src/base/streams.ts";
import { decodeLatin1, encodeLatin1 } from "../../src/base/text.ts";
import { sleep } from "../../src/net/timers.ts";
import { readBody, requestFraming } from "../../src/http/body.ts";
import { createHttpClient } from "../../src/http/client.ts";
import { readRequestHead } from "../../src/http/head.ts";
import assert from "../support/assert.js";
import { platform } from "../support/platform.js";

const textOf = async (content) => decodeLatin1(await collect(content, Infinity));
const reply = (body, more = "") => `HTTP/1.1 200 OK\r\n${more}Content-Length: ${body.length}\r\n\r\n${body}`;
const redirect = (status, location) => `HTTP/1.1 ${status} X\r\nLocation: ${location}\r\nContent-Length: 0\r\n\r\n`;
const UNFINISHED = "HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nsome";
const settle = () => sleep(platform.clock, 1);
const noTls = async (connection) => connection;

/** A client on a network in memory, where each request gets the next answer: text, or a function of the connection. */
function setUp(answers, options) {
  const seen = { requests: [], addresses: [], open: new Set(), timers: new Set(), skew: 0 };
  const serve = async (connection) => {
    const reader = new StreamReader(connection, "The request");
    for (let head; (head = await readRequestHead(reader));) {
      const answer = answers.shift() ?? "";
      const body = answer.early ? "" : await textOf(readBody(reader, requestFraming(head), connection));
      seen.requests.push({ line: `${head.method} ${head.target}`, ...Object.fromEntries(head.fields), body });
      const send = (text) => connection.write(encodeLatin1(text));
      if (answer.early) return send(answer.early);
      await (typeof answer === "function" ? answer({ send, close: connection.close }) : send(answer));
    }
  };
  const network = {
    async connect({ host, port }) {
      const [near, far] = createDuplexPair();
      seen.addresses.push(`${host}:${port}`);
      seen.open.add(near);
      serve(far).catch(ignoreError);
      return { ...near, close: () => (seen.open.delete(near), near.close()) };
    },
  };
  const clock = {
    monotonic: () => platform.clock.monotonic() + seen.skew,
    setTimer(delayMs, callback) {
      const stop = platform.clock.setTimer(delayMs, () => (seen.timers.delete(stop), callback()));
      seen.timers.add(stop);
      return () => (seen.timers.delete(stop), stop());
    },
  };
  const client = createHttpClient({ network, clock }, options);
  const get = async (url = "http://a.test/", init = {}) => textOf((await client.request(url, init)).body);
  return { client, get, seen };
}

describe("the HTTP client", () => {
  it("takes an old device's slips where the length is certain, and then does not keep the connection", async () => {
    const slips = ["Mon, 01 Jan 2024 00:00:00 GMT\r\n", "no name\r\n", ": empty\r\n", "Server : cam\r\n"];
    const { get, seen } = setUp([
      ...slips.map((line) => reply("hi", line)),
      "HTTP/1.1 200 OK\r\nContent-Length : 2\r\n\r\nhi!",
    ]);
    for (let i = 0; i < 5; i++) assert.equal(await get(), "hi");
    assert.equal(seen.addresses.length, 5);
    for (const line of ["Content-Length : 1", "Content-Length 1", "Transfer Encoding: chunked", "a\rb"])
      await assert.rejects(setUp([reply("hi", `${line}\r\n`)]).get(), { code: "protocol-violation" });
  });

  it("fetches, past interim responses, and leaves nothing behind @core", async () => {
    const more = "A: 1\r\na: 2\r\nSet-Cookie: b\r\nSet-Cookie: c\r\n";
    const { client, seen } = setUp([`HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 103 X\r\n\r\n${reply("hi", more)}`]);
    const { status, reason, url, headers, body } = await client.request("http://u:p@a.test:81/x?y");
    assert.deepEqual([status, reason, url, await textOf(body)], [200, "OK", "http://a.test:81/x?y", "hi"]);
    assert.deepEqual([headers.get("a"), headers.get("set-cookie")], ["1, 2", "b\nc"]);
    const [{ line, Host, Authorization }] = seen.requests;
    assert.deepEqual([line, Host, Authorization], ["GET /x?y", "a.test:81", "Basic dTpw"]);
    await client.close();
    assert.deepEqual([seen.open.size, seen.timers.size], [0, 0]);
    await assert.rejects(client.request("http://a.test/"), { code: "closed" });
  });

  it("refuses endless interim responses, and a switch of protocol", async () => {
    await assert.rejects(setUp(["HTTP/1.1 100 X\r\n\r\n".repeat(17) + reply("")]).get(), /too many interim/);
    await assert.rejects(setUp([`HTTP/1.1 101 X\r\n\r\n${reply("")}`]).get(), /switched protocols/);
  });

  it("does not connect for https without TLS, or for a bad header", async () => {
    const { get, seen } = setUp([redirect(302, "https://a.test/")]);
    await assert.rejects(get("https://a.test/"), { code: "unsupported", message: /only plain HTTP/ });
    await assert.rejects(get(undefined, { headers: { A: "b\r\nC: d" } }), { code: "invalid-argument" });
    await assert.rejects(get(undefined, { headers: { "transfer-encoding": "chunked" } }), { code: "invalid-argument" });
    assert.deepEqual(seen.addresses, []);
    await assert.rejects(get(), { code: "unsupported", message: /only plain HTTP/ });
  });

  it("distrusts a body that ends with an unclean close", async () => {
    const secure = async (connection) => ({ ...connection, uncleanClose: true });
    const { get } = setUp([({ send, close }) => send("HTTP/1.1 200 OK\r\n\r\nsome").then(close)], { secure });
    await assert.rejects(get("https://a.test/"), { code: "connection-lost" });
  });

  it("decodes only the codings that it was given", async () => {
    async function* reverse(encoded) {
      yield (await collect(encoded, 9)).reverse();
    }
    const answers = ["Reverse", "constructor"].map((name) => reply("abc", `Content-Encoding: ${name}\r\n`));
    const { client, get, seen } = setUp(answers, { decoders: { reverse } });
    const { headers, body } = await client.request("http://a.test/");
    assert.deepEqual([headers.size, await textOf(body), await get()], [0, "cba", "abc"]);
    assert.equal(seen.requests[0]["Accept-Encoding"], "reverse");
  });

  describe("content codings", () => {
    async function* gzip(encoded) {
      yield encodeLatin1(`decoded ${await textOf(encoded)}`);
    }

    it("knows gzip under its old name, and beside items that mean nothing", async () => {
      const answers = ["x-gzip", ", gzip,", "identity, gzip", "gzip, br"].map((name) =>
        reply("a", `Content-Encoding: ${name}\r\n`),
      );
      const { get } = setUp(answers, { decoders: { gzip } });
      assert.deepEqual([await get(), await get(), await get(), await get()], [...Array(3).fill("decoded a"), "a"]);
    });

    it("asks for none with a range, and leaves a coded part as it is", async () => {
      const { client, seen } = setUp([reply("a", "Content-Encoding: gzip\r\n").replace("200", "206")], {
        decoders: { gzip },
      });
      const { headers, body } = await client.request("http://a.test/", { headers: { Range: "bytes=5-5" } });
      assert.equal(seen.requests[0]["Accept-Encoding"], "identity");
      assert.deepEqual([headers.get("content-encoding"), await textOf(body)], ["gzip", "a"]);
    });
  });

  it("sends no CONNECT or TRACE for a caller", async () => {
    const { get, seen } = setUp([reply(""), reply("")]);
    for (const method of ["CONNECT", "TRACE"]) await assert.rejects(get(undefined, { method }), /sends no/);
    assert.deepEqual(seen.addresses, []);
  });

  describe("request bodies", () => {
    it("passes on the failure of a stream, and a wrong length", async () => {
      async function* body() {
        yield encodeLatin1("a");
        throw new Error("The disk failed.");
      }
      const { get, seen } = setUp([]);
      await assert.rejects(get(undefined, { method: "PUT", body: body() }), /The disk failed/);
      const wrong = { method: "PUT", body: [encodeLatin1("a")], headers: { "Content-Length": "2" } };
      await assert.rejects(get(undefined, wrong), /does not have the 2 bytes/);
      assert.deepEqual([seen.requests, seen.open.size], [[], 0]);
    });

    it("hears an early refusal, and does not keep that connection", async () => {
      const { client, seen } = setUp([{ early: "HTTP/1.1 413 Too Large\r\nContent-Length: 0\r\n\r\n" }]);
      const { status } = await client.request("http://a.test/", { method: "PUT", body: new Uint8Array(400_000) });
      assert.deepEqual([status, seen.open.size], [413, 0]);
    });
  });

  describe("redirects", () => {
    const post = { method: "POST", body: encodeLatin1("data"), headers: { "Content-Type": "a/b" } };
    for (const status of [301, 302, 303, 307, 308]) {
      it(`follows ${status}`, async () => {
        const { client, seen } = setUp([redirect(status, "../\xc3\xbc"), reply("")]);
        assert.equal((await client.request("http://a.test/b/c", post)).url, "http://a.test/%C3%BC");
        const { line, body, "Content-Type": type } = seen.requests[1];
        const expected = status > 303 ? ["POST /%C3%BC", "data", "a/b"] : ["GET /%C3%BC", "", undefined];
        assert.deepEqual([line, body, type], expected);
      });
    }

    for (const other of ["http://b.test/", "http://a.test:81/", "https://a.test/"]) {
      it(`drops credentials on the way to ${other}, for good`, async () => {
        const answers = [redirect(302, "/same"), redirect(302, other), redirect(302, "//a.test/"), reply("")];
        const { get, seen } = setUp(answers, { secure: noTls });
        await get("http://u:p@a.test/", { headers: { Cookie: "c", "X-Api-Key": "k", Accept: "a/b" } });
        const sent = seen.requests.map((r) => [r.Authorization, r.Cookie, r["X-Api-Key"], r.Accept].join());
        assert.deepEqual(sent, ["Basic dTpw,c,k,a/b", "Basic dTpw,c,k,a/b", ",,,a/b", ",,,a/b"]);
      });
    }

    it("keeps the URL's credentials within its origin, and takes none from a redirect", async () => {
      const targets = ["http://a.test/b/", "http://x:y@a.test/", "http://x:y@b.test/"];
      const { get, seen } = setUp([...targets.map((target) => redirect(301, target)), reply("")]);
      await get("http://u:p@a.test/b");
      assert.deepEqual(
        seen.requests.map(({ Authorization }) => Authorization),
        [...Array(3).fill("Basic dTpw"), undefined],
      );
    });

    it("drops what describes the body along with the body", async () => {
      const headers = { Digest: "a", "Repr-Digest": "b", "Last-Modified": "c", Expect: "100-continue", Other: "d" };
      const { get, seen } = setUp([redirect(303, "/"), reply("")]);
      await get(undefined, { ...post, headers });
      assert.deepEqual(
        Object.keys(headers).filter((name) => name in seen.requests[1]),
        ["Other"],
      );
    });

    it("refuses a loop, a downgrade, another scheme, and sending a stream twice", async () => {
      const loop = setUp(Array(9).fill(redirect(302, "/")));
      await assert.rejects(loop.get(), { code: "limit-exceeded" });
      assert.equal(loop.seen.requests.length, 6);
      const answers = [redirect(302, "http://a.test/"), redirect(302, "file:///x"), redirect(307, "/")];
      const { get, seen } = setUp(answers, { secure: noTls });
      await assert.rejects(get("https://a.test/"), /leads to plain HTTP/);
      await assert.rejects(get(), { code: "protocol-violation", message: /not an http or https URL/ });
      await assert.rejects(get(undefined, { ...post, body: [post.body] }), /cannot be sent twice/);
      assert.equal(seen.open.size, 0);
    });

    it("returns the redirect itself if asked to follow none", async () => {
      const { client } = setUp([redirect(302, "/x")], { maxRedirects: 0 });
      assert.equal((await client.request("http://a.test/")).headers.get("location"), "/x");
    });
  });

  describe("kept connections", () => {
    const later = (work) => (server) =>
      server
        .send(reply("1"))
        .then(settle)
        .then(() => work(server));
    for (const [name, first, count] of [
      ["reuses one after a whole response", reply("1"), 1],
      ["drops one that the server will close", reply("1", "Connection: close\r\n"), 2],
      ["drops one to HTTP/1.0", reply("1").replace("1.1", "1.0"), 2],
      ["drops one with data behind the response", reply("1") + reply("forged"), 2],
      ["drops one where data arrives unasked", later(({ send }) => send(reply("forged"))), 2],
      ["drops one that the server closed", later(({ close }) => close()), 2],
    ]) {
      it(name, async () => {
        const { get, seen } = setUp([first, reply("2")]);
        assert.equal(await get(), "1");
        await sleep(platform.clock, 10);
        assert.equal(await get(undefined, { method: "POST" }), "2");
        assert.deepEqual([seen.addresses.length, seen.open.size], [count, 1]);
      });
    }

    it("keeps four, each for its own origin, for 30 s", async () => {
      const { get, seen } = setUp(Array(7).fill(reply("x")));
      for (let port = 1; port <= 6; port++) await get(`http://a.test:${port}/`);
      assert.deepEqual([seen.addresses.length, seen.open.size], [6, 4]);
      seen.skew = 31_000;
      await get("http://a.test:6/");
      assert.deepEqual([seen.addresses.length, seen.open.size], [7, 1]);
    });

    it("repeats a GET that a closing server missed, but never a POST", async () => {
      const hangUp = ({ close }) => close();
      const { get } = setUp([reply("1"), hangUp, reply("2"), hangUp, reply("3")]);
      assert.deepEqual([await get(), await get()], ["1", "2"]);
      await assert.rejects(get(undefined, { method: "POST" }), { code: "connection-lost" });
    });

    it("closes one whose body is left unread", async () => {
      const { client, seen } = setUp([UNFINISHED, UNFINISHED]);
      for await (const chunk of (await client.request("http://a.test/")).body) if (chunk) break;
      const response = await client.request("http://a.test/");
      await response.close();
      assert.equal(seen.open.size, 0);
      await assert.rejects(textOf(response.body), { code: "closed" });
    });
  });

  describe("proxies", () => {
    it("shows the proxy's credentials to the proxy alone", async () => {
      const hosts = [];
      const secure = async (connection, host) => (hosts.push(host), connection);
      const answers = [redirect(302, "https://b.test/y"), "HTTP/1.0 200 Connected\r\n\r\n", reply("ok")];
      const { get, seen } = setUp(answers, { proxy: "u:p@proxy.test:3128", secure });
      assert.equal(await get("http://a.test/x"), "ok");
      assert.deepEqual(
        seen.requests.map((request) => [request.line, request.Host, request["Proxy-Authorization"]]),
        [
          ["GET http://a.test/x", "a.test", "Basic dTpw"],
          ["CONNECT b.test:443", "b.test:443", "Basic dTpw"],
          ["GET /y", "b.test", undefined],
        ],
      );
      assert.deepEqual([hosts, seen.addresses], [["b.test"], ["proxy.test:3128", "proxy.test:3128"]]);
    });

    it("takes no credentials for the proxy as a header, which a tunnel would carry to the server", async () => {
      const { get, seen } = setUp(["HTTP/1.0 200 Connected\r\n\r\n", reply("")], {
        proxy: "proxy.test:1",
        secure: noTls,
      });
      await assert.rejects(get("https://a.test/", { headers: { "proxy-authorization": "Basic dTpw" } }), /in its URL/);
      assert.deepEqual(seen.addresses, []);
    });

    it("takes nothing that the proxy says for the server's answer", async () => {
      const answers = [redirect(302, "/"), `HTTP/1.1 200 OK\r\n\r\n${reply("forged")}`];
      const { get, seen } = setUp(answers, { proxy: "proxy.test:1", secure: noTls });
      await assert.rejects(get("https://a.test/"), { code: "refused-by-peer", details: { status: 302 } });
      await assert.rejects(get("https://a.test/"), /ahead of the handshake/);
      assert.equal(seen.open.size, 0);
      assert.throws(() => setUp([], { proxy: "https://proxy.test" }), { code: "unsupported" });
    });
  });

  describe("deadlines", () => {
    const never = () => new Promise(() => {});
    for (const [name, answer, url] of [
      ["a handshake", "", "https://a.test/"],
      ["a head", "HTTP/1.1 200 OK\r\n"],
      ["a body", UNFINISHED],
    ]) {
      it(`ends the wait for ${name} on time, on a signal, and when the client closes`, async () => {
        const { client, get, seen } = setUp([answer, answer, answer], { secure: never });
        await assert.rejects(get(url, { timeoutMs: 20 }), { code: "timeout", message: /0.02 s waiting for a.test/ });
        const { signal, abort } = createCanceller();
        settle().then(abort);
        await assert.rejects(get(url, { signal }), { code: "cancelled" });
        assert.equal(seen.open.size, 0);
        settle().then(client.close);
        await assert.rejects(get(url), { code: "closed" });
        assert.deepEqual([seen.open.size, seen.timers.size], [0, 0]);
      });
    }

    it("starts the time anew with progress in sending, and stops it while the reader rests", async () => {
      const { client, seen } = setUp([reply("ok")]);
      async function* body() {
        for (let i = 0; i < 8; i++) yield sleep(platform.clock, 100).then(() => encodeLatin1("a"));
      }
      await client.request("http://a.test/", { method: "PUT", body: body(), timeoutMs: 500 });
      assert.deepEqual([seen.requests[0].body, seen.timers.size], ["aaaaaaaa", 0]);
    });
  });
});
