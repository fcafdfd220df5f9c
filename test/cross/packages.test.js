// Other people's packages, unchanged, must print what they print on Node.
import assert from "node:assert/strict";
import { generateKeyPairSync } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { PROJECT, useFolder } from "../support/workstation.js";
import { runApp, runOnNode } from "../web/run.js";

async function answer(request, response) {
  const { url, method, headers } = request;
  const body = await buffer(request);
  const json = (value) => response.setHeader("content-type", "application/json").end(JSON.stringify(value));
  if (url === "/moved") response.writeHead(302, { location: "/echo" }).end();
  else if (url === "/missing") response.writeHead(404).end("Gone.");
  else if (url === "/large") response.end(Buffer.alloc(12_000_000));
  else if (url === "/form") {
    const file = (await new Response(body, { headers }).formData()).get("day");
    json([file.name, file.type, await file.text()]);
  } else if (url !== "/silent") json({ method, url, type: headers["content-type"], body: String(body) });
}

describe("popular packages", function () {
  this.timeout(180_000);
  const folder = useFolder();
  const server = createServer(answer);
  before(() => once(server.listen(0, "127.0.0.1"), "listening"));
  after(() => (server.closeAllConnections(), server.close()));

  const pathOf = (name) => join(PROJECT, "test/web/programs", `${name}.js`);

  async function compare(name, { args, engines = ["ce", "qjs-x64"], model = name } = {}) {
    const expected = await runOnNode(pathOf(model), args);
    assert.equal(expected.status, 0, expected.stderr);
    for (const engine of engines) {
      const { status, stdout, stderr } = await runApp(engine, pathOf(name), { folder, args, forImage: {} });
      assert.deepEqual([status, stderr], [0, ""], `${engine}: ${stderr}`);
      assert.equal(stdout, expected.stdout);
    }
  }

  it("zod, Papa Parse, lodash, date-fns, cbor-x and nanoid", () => compare("data"));

  it("jose", () => {
    const { privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
    return compare("tokens", { args: [JSON.stringify(privateKey.export({ format: "jwk" }))] });
  });

  it("ky and axios", () => compare("clients", { args: [`http://127.0.0.1:${server.address().port}`] }));

  it("Hono", () => compare("site-direct", { engines: ["qjs-x64"] }));

  it("Hono, served by lichen/http", () => compare("site-served", { engines: ["ce", "node"], model: "site-direct" }));
});
