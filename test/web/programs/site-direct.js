import { site, visit } from "./site.js";

await visit((path, init) => site.request(path, init));
