// A device in memory whose storage can be watched and made to fail.
import { decodeLatin1, encodeLatin1 } from "../../../src/base/text.ts";
import { createMemoryFileSystem } from "../../../src/files/index.ts";
import { createSandbox, withInstantPauses } from "../../support/platform.js";

export const NOW = Date.UTC(2030, 0, 1);

export const PROFILES = {
  "with files alone": { renameReplaces: true },
  "where rename does not replace": { renameReplaces: false },
  "with a registry": { renameReplaces: false, hasRegistry: true },
};

function createRegistry() {
  const values = new Map();
  const id = (key, name) => `${key}|${name}`.toLowerCase();
  return {
    get: async (key, name) => values.get(id(key, name))?.value,
    set: async (key, name, value) => void values.set(id(key, name), { key, name, value }),
    remove: async (key, name) => void values.delete(id(key, name)),
    names: async (key) => [...values.values()].filter((value) => value.key === key).map(({ name }) => name),
  };
}

export function createDevice({ renameReplaces, hasRegistry }) {
  const sandbox = createSandbox({ now: NOW });
  const clock = withInstantPauses(sandbox.clock);
  const files = createMemoryFileSystem({ clock }, { renameReplaces });
  return { ...sandbox, clock, files, registry: hasRegistry ? createRegistry() : undefined };
}

/** The same storage, with `before(operation, args, perform)` awaited ahead of each operation on it. */
export function intercept(device, before) {
  const wrap = (target) => {
    const wrapMethod =
      (method, name) =>
      async (...args) => {
        await before(name, args, method);
        const result = await method(...args);
        return name === "open" ? wrap(result) : result;
      };
    const entries = Object.entries(target);
    return Object.fromEntries(entries.map(([k, v]) => [k, typeof v === "function" ? wrapMethod(v, k) : v]));
  };
  async function* list(path) {
    await before("list", [path]);
    yield* device.files.list(path);
  }
  return { ...device, files: { ...wrap(device.files), list }, registry: device.registry && wrap(device.registry) };
}

export async function filesIn({ files }, folder = "/state/CrlCache") {
  const found = [];
  for await (const { name, size } of files.list(folder)) found.push({ name, size, path: `${folder}/${name}` });
  return found;
}

/** Stores `text` as both the body and the summary. */
export async function put(cache, key, text, record = {}) {
  const writer = await cache.begin(key);
  const bytes = encodeLatin1(text);
  await writer.append(bytes.subarray(0, 1));
  await writer.append(bytes.subarray(1));
  return writer.commit({ issued: NOW, expires: NOW + 1e9, summary: bytes, ...record });
}

/** What `put` stored, or undefined for a miss. */
export async function look(cache, key) {
  const entry = await cache.get(key);
  if (!entry) return undefined;
  const body = await entry.read(0, entry.summary.length);
  await entry.close();
  const summary = decodeLatin1(entry.summary);
  return body && (decodeLatin1(body) === summary ? summary : "damaged body");
}
