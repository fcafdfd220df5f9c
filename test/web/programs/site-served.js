import { platform } from "lichen/node";
import { serveHttp } from "lichen/http";
import { webHandler } from "lichen/web";
import { site, visit } from "./site.js";

const server = await serveHttp(platform, "127.0.0.1:0", webHandler(site.fetch));
await visit((path, init) => fetch(`http://127.0.0.1:${server.address.port}${path}`, init));
await server.close();
