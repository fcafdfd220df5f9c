// Each global, held against Node's own.
import assert from "node:assert/strict";
import path from "node:path/posix";
import util from "node:util";
import { gunzipSync, inflateRawSync, inflateSync } from "node:zlib";
import * as abort from "../../src/web/abort.ts";
import * as base64 from "../../src/web/base64.ts";
import * as blob from "../../src/web/blob.ts";
import * as compression from "../../src/web/compression.ts";
import * as exception from "../../src/web/dom-exception.ts";
import * as encoding from "../../src/web/encoding.ts";
import * as events from "../../src/web/events.ts";
import * as formData from "../../src/web/form-data.ts";
import * as headers from "../../src/web/headers.ts";
import { format, inspect } from "../../src/web/inspect.ts";
import * as messages from "../../src/web/messages.ts";
import * as ownPath from "../../src/web/node/path.ts";
import * as streams from "../../src/web/streams.ts";
import * as clone from "../../src/web/structured-clone.ts";
import * as textStreams from "../../src/web/text-streams.ts";
import * as url from "../../src/web/url.ts";
import { fc, holds } from "../support/property.js";

const OWN = Object.assign(
  {},
  ...[abort, base64, blob, clone, compression, encoding, events, exception, formData, headers, messages],
  ...[streams, textStreams, url],
);

async function outcomeOf(work) {
  try {
    return await work();
  } catch (error) {
    assert.ok(!(error instanceof ReferenceError), error);
    return `throws ${error.name}`;
  }
}

/** `use` takes the globals, and then a value of each arbitrary. */
function agrees(title, arbitraries, use, runs = 500) {
  const property = fc.asyncProperty(...arbitraries, async (...values) =>
    assert.deepEqual(await outcomeOf(() => use(OWN, ...values)), await outcomeOf(() => use(globalThis, ...values))),
  );
  it(title, () => holds(property, runs));
}

const textOf = (...units) => fc.string({ unit: fc.constantFrom(...units) });
const anyText = textOf("a", "é", "€", "😀", "\ud83d", "\ude00", "\n", "\ufeff");
const edgeBytes = fc
  .array(
    fc.constantFrom(0, 0x41, 0x80, 0x90, 0xa0, 0xbb, 0xbf, 0xc0, 0xc2, 0xd8, 0xdc, 0xe0, 0xed, 0xef, 0xf0, 0xf4, 0xff),
  )
  .map((bytes) => Uint8Array.from(bytes));

async function drain(stream) {
  const chunks = [];
  for await (const chunk of stream) chunks.push(chunk);
  return chunks;
}

describe("the web's globals agree with Node's", () => {
  agrees("atob", [textOf("A", "z", "+", "/", "=", " ", "\n", "-")], (web, text) => web.atob(text));
  agrees("btoa", [textOf("a", "ÿ", "\0", "Ā")], (web, text) => web.btoa(text));

  agrees("TextEncoder", [anyText, fc.nat(12)], (web, text, size) => {
    const [encoder, room] = [new web.TextEncoder(), new Uint8Array(size)];
    return [encoder.encode(text), { ...encoder.encodeInto(text, room) }, room];
  });

  agrees(
    "TextDecoder",
    [
      fc.constantFrom(
        "utf8",
        " UTF-16 ",
        "cp1251",
        "latin2",
        "ISO_8859-7:1987",
        "koi8-r",
        "x-mac-ukrainian",
        "logical",
        "none",
      ),
      fc.array(edgeBytes),
      fc.boolean(),
    ],
    (web, label, chunks, fatal) => {
      const decoder = new web.TextDecoder(label, { fatal });
      const parts = chunks.map((chunk) => decoder.decode(chunk, { stream: true }));
      return [decoder.encoding, parts.join("") + decoder.decode()];
    },
    3000,
  );

  agrees(
    "URL",
    [fc.webUrl({ withQueryParameters: true }), textOf("/", "..", "a", "?", "#", " ", "é", "%2e")],
    (web, base, text) => {
      const { href, origin, searchParams } = new web.URL(`./${text}`, base);
      return [href, origin, [...searchParams]];
    },
  );

  const headerCalls = fc.array(
    fc.tuple(
      fc.constantFrom("append", "append", "set", "delete", "get", "has"),
      fc.constantFrom("A", "a", "b", "Set-Cookie", "cookie", "bad name"),
      fc.constantFrom("1", " 2\t", "", "é", "a\nb", "€"),
    ),
  );
  agrees("Headers", [headerCalls], async (web, calls) => {
    const [list, results] = [new web.Headers(), []];
    for (const [method, name, value] of calls) results.push(await outcomeOf(() => list[method](name, value)));
    return [results, [...list], list.getSetCookie()];
  });

  agrees(
    "Blob",
    [fc.array(fc.oneof(textOf("a", "é"), edgeBytes)), fc.integer({ min: -9, max: 9 }), fc.nat(20)],
    async (web, parts, start, end) => {
      const part = new web.File([...parts, new web.Blob(parts)], "a", { type: "A/b" }).slice(start, end, "C/d");
      return [part.size, part.type, await part.arrayBuffer(), Buffer.concat(await drain(part.stream()))];
    },
  );

  agrees(
    "structuredClone",
    [
      fc.anything({
        withDate: true,
        withMap: true,
        withSet: true,
        withTypedArray: true,
        withBigInt: true,
        withBoxedValues: true,
        withSparseArray: true,
      }),
    ],
    (web, value) => {
      const holder = { value, again: value };
      const copy = web.structuredClone(Object.assign(holder, { holder }));
      return [
        util.inspect(copy, { depth: null }),
        copy.holder === copy,
        Object.is(copy.value, copy.again),
        Object.is(copy.value, value),
      ];
    },
  );

  agrees(
    "DOMException",
    [fc.constantFrom("AbortError", "DataCloneError", "SyntaxError", "Error", "Other")],
    (web, name) => {
      const error = new web.DOMException("why", name);
      return [String(error), error.code, error instanceof Error];
    },
  );

  const eventCalls = fc.array(fc.tuple(fc.constantFrom("add", "add", "remove", "fire"), fc.nat(2), fc.boolean()));
  agrees("EventTarget", [eventCalls], (web, calls) => {
    const [target, heard] = [new web.EventTarget(), []];
    const listeners = ["preventDefault", "stopImmediatePropagation", "composedPath"].map(
      (method) => (event) => void (heard.push(method, event.target === target), event[method]()),
    );
    for (const [call, which, flag] of calls) {
      if (call === "fire") heard.push(target.dispatchEvent(new web.Event("x", { cancelable: flag })));
      else target[`${call}EventListener`]("x", listeners[which], { once: flag });
    }
    return heard;
  });

  agrees("AbortSignal", [fc.array(fc.nat(2)), fc.boolean()], (web, order, listens) => {
    const controllers = [0, 1, 2].map(() => new web.AbortController());
    const [any, heard] = [web.AbortSignal.any(controllers.slice(1).map(({ signal }) => signal)), []];
    if (listens) any.onabort = () => heard.push(any.reason);
    for (const which of order) controllers[which].abort(which);
    return [heard, any.aborted, any.reason];
  });

  const bodies = fc.constantFrom(
    () => undefined,
    () => "é",
    () => Uint16Array.of(1, 2).subarray(1),
    (web) => new web.URLSearchParams({ a: "b c" }),
    (web) => new web.Blob(["{}"], { type: "a/b" }),
    (web) => new web.Blob(["[1]"]).stream(),
  );
  const readers = fc.constantFrom("text", "json", "arrayBuffer");
  async function readTwice(message, reader) {
    const [copy, before] = [message.clone(), message.bodyUsed];
    const read = (which) => outcomeOf(() => which[reader]());
    return [before, [...message.headers], await read(message), message.bodyUsed, await read(message), await read(copy)];
  }
  agrees(
    "Request",
    [fc.constantFrom("get", "post", "PATCH", "TRACE", "a b"), bodies, readers],
    async (web, method, body, reader) => {
      const first = new web.Request("HTTP://a.example/b/../c", { method, body: body(web), duplex: "half" });
      const request = new web.Request(first, { redirect: "manual" });
      return [first.bodyUsed, request.url, request.method, request.redirect, await readTwice(request, reader)];
    },
  );
  agrees("Response", [fc.constantFrom(101, 200, 204, 404, 600), bodies, readers], async (web, status, body, reader) => {
    const response = new web.Response(body(web), { status });
    return [response.ok, await readTwice(response, reader)];
  });
  agrees("a body whose stream was read", [bodies], async (web, body) => {
    const response = new web.Response(body(web));
    const reader = response.body.getReader();
    await reader.read();
    reader.releaseLock();
    return [response.bodyUsed, await outcomeOf(() => response.text())];
  });

  agrees(
    "text streams",
    [fc.array(anyText)],
    async (web, parts) => {
      const stream = web.ReadableStream.from(parts).pipeThrough(new web.TextEncoderStream());
      return (await drain(stream.pipeThrough(new web.TextDecoderStream("utf-8", { ignoreBOM: true })))).join("");
    },
    100,
  );

  it("forms, written by each and read by the other", () => {
    const name = textOf("a", "é", '"', " ").map((text) => `n${text}`);
    const entries = fc.array(fc.tuple(name, textOf("-", "\r\n", "é"), fc.option(name)), { minLength: 1 });
    const property = fc.asyncProperty(
      entries,
      fc.shuffledSubarray([OWN, globalThis], { minLength: 2 }),
      async (list, [writer, reader]) => {
        const form = new writer.FormData();
        for (const [key, text, file] of list) form.append(key, ...(file ? [new writer.Blob([text]), file] : [text]));
        const sent = new writer.Response(form);
        const read = await new reader.Response(await sent.arrayBuffer(), { headers: [...sent.headers] }).formData();
        const entryOf = async ([key, value]) => [key, (await value.text?.()) ?? value, value.name ?? null];
        assert.deepEqual(await Promise.all([...read].map(entryOf)), list);
      },
    );
    return holds(property);
  });

  it("compression, and a TypeError for data that is cut short", () => {
    const unpack = { gzip: gunzipSync, deflate: inflateSync, "deflate-raw": inflateRawSync };
    const through = async (chunks, stream) =>
      Buffer.concat(await drain(OWN.ReadableStream.from(chunks).pipeThrough(stream)));
    const property = fc.asyncProperty(
      fc.constantFrom(...Object.keys(unpack)),
      fc.array(edgeBytes),
      async (kind, chunks) => {
        const packed = await through(chunks, new OWN.CompressionStream(kind));
        assert.deepEqual(unpack[kind](packed), Buffer.concat(chunks));
        assert.deepEqual(await through([packed], new OWN.DecompressionStream(kind)), Buffer.concat(chunks));
        await assert.rejects(through([packed.subarray(0, -1)], new OWN.DecompressionStream(kind)), TypeError);
      },
    );
    return holds(property, 60);
  });

  it("the console's formatting", () => {
    const leaf = fc.oneof(fc.integer(), fc.double(), fc.string(), fc.boolean(), fc.bigInt(-9n, 9n), fc.date());
    const options = {
      values: [leaf, fc.constant(null)],
      withMap: true,
      withSet: true,
      withTypedArray: true,
      maxDepth: 4,
      maxKeys: 9,
    };
    const value = fc.anything({ ...options, key: fc.string({ maxLength: 6 }) });
    holds(
      fc.property(value, (item) => assert.equal(inspect(item), util.inspect(item))),
      2000,
    );
    const pattern = textOf("%s", "%d", "%i", "%f", "%j", "%O", "%%", "%c", "%", "a");
    const values = fc.array(fc.oneof(fc.integer(), fc.constantFrom("1.5x", null, { a: { b: 1 } })));
    holds(
      fc.property(pattern, values, (text, rest) => assert.equal(format(text, ...rest), util.format(text, ...rest))),
    );
    const loop = {
      f() {},
      A: class A {},
      get g() {
        return 1;
      },
      [Symbol("s")]: /x/g,
      list: Array.from({ length: 120 }, (_, n) => n),
    };
    assert.equal(inspect(Object.assign(loop, { loop })), util.inspect(loop));
  });

  it("path", () => {
    const text = textOf("/", "/", ".", "..", "a", ".b");
    const property = fc.property(text, text, (a, b) => {
      for (const name of ["normalize", "dirname", "basename", "extname", "isAbsolute"])
        assert.equal(ownPath[name](a), path[name](a), name);
      for (const name of ["resolve", "relative"])
        assert.equal(ownPath[name](`/${a}`, `/${b}`), path[name](`/${a}`, `/${b}`), name);
      assert.equal(ownPath.join(a, b), path.join(a, b));
      assert.deepEqual(ownPath.parse(`${a}c${b}d`), path.parse(`${a}c${b}d`));
    });
    holds(property, 2000);
  });
});
