// A device's flash. It can fill up, be damaged and lose what was not synced, and it counts what is written to it.
import { storageError } from "../../src/files/errors.ts";
import { namesIn } from "../../src/files/paths.ts";

const [SECTOR_BYTES, PAGE_BYTES] = [512, 4096];
const EMPTY = new Uint8Array(0);

const newFolder = () => ({ names: new Map(), syncedNames: new Map() });
const pagesIn = (bytes) => Math.ceil(bytes / PAGE_BYTES);
const infoOf = ({ names, bytes, modified = 0 }) => ({
  kind: names ? "folder" : "file",
  size: bytes?.length ?? 0,
  modified: new Date(modified),
});

function* filesBelow(folder, path = "") {
  for (const [name, node] of folder.names) {
    if (node.names) yield* filesBelow(node, `${path}/${name}`);
    else yield [`${path}/${name}`, node];
  }
}

function resized(bytes, size) {
  const copy = new Uint8Array(size);
  copy.set(bytes.subarray(0, size));
  return copy;
}

export class Disk {
  root = newFolder();
  capacity = 8 * 2 ** 20;
  used = 0;
  /** `pages` charges a whole page for each that a file had changed when it was synced or closed. */
  written = { bytes: 0, pages: 0 };

  constructor(chance, renameReplaces) {
    this.chance = chance;
    this.traits = { separator: "/", caseSensitive: true, renameReplaces };
  }

  find = (names) => names.reduce((node, name) => node?.names?.get(name), this.root);
  read = (path) => this.find(namesIn(path))?.bytes;
  paths = () => [...filesBelow(this.root)].filter(([, { bytes }]) => bytes.length > 0).map(([path]) => path);

  /** A file that was not synced is left as it was, whole, cut short, or with zeros at its end. So may a folder's names be. */
  losePower() {
    const { chance } = this;
    const keepsNames = chance.oneIn(2);
    const torn = ({ bytes, synced }) => {
      let same = 0;
      while (same < synced.length && synced[same] === bytes[same]) same++;
      const end = chance.between(same, Math.max(same, bytes.length));
      return chance.pick([synced, bytes, bytes.slice(0, end), bytes.slice().fill(0, end)]);
    };
    const survivorOf = (node) => {
      if (!node.names) {
        const bytes = node.bytes === node.synced ? node.bytes : torn(node);
        return { bytes, synced: bytes, modified: node.modified };
      }
      const names = [...(keepsNames ? node.names : node.syncedNames)].map(([name, child]) => [name, survivorOf(child)]);
      return { names: new Map(names), syncedNames: new Map(names) };
    };
    this.root = survivorOf(this.root);
    this.recount();
  }

  /** As the system does by itself within a minute. */
  settle(folder = this.root) {
    folder.syncedNames = new Map(folder.names);
    for (const node of folder.names.values()) {
      if (node.names) this.settle(node);
      else node.synced = node.bytes;
    }
  }

  /** From some sector on, the file is gone, or reads as zeros or as noise. */
  damage(path) {
    const [node, { chance }] = [this.find(namesIn(path)), this];
    const from = SECTOR_BYTES * chance.below(node.bytes.length / SECTOR_BYTES);
    const damaged = resized(node.bytes.subarray(0, from), chance.oneIn(3) ? from : node.bytes.length);
    if (chance.oneIn(2)) damaged.set(chance.bytes(damaged.length - from), from);
    node.bytes = node.synced = damaged;
    this.recount();
  }

  recount() {
    this.used = [...filesBelow(this.root)].reduce((sum, [, { bytes }]) => sum + pagesIn(bytes.length) * PAGE_BYTES, 0);
  }

  /** One program's view. `use` runs a call that only reads, and `change` one that the power may fail before. */
  mount({ use, change, now, programs }) {
    const fail = (code, path) => {
      throw storageError(code, "use", path);
    };
    const existing = (path) => this.find(namesIn(path)) ?? fail("not-found", path);
    const place = (path) => {
      const names = namesIn(path);
      const [name, parent] = [names.pop(), this.find(names)];
      return [parent?.names ?? fail("not-found", path), name];
    };
    const replace = (node, bytes, path) => {
      const growth = (pagesIn(bytes.length) - pagesIn(node.bytes.length)) * PAGE_BYTES;
      if (growth > 0 && this.used + growth > this.capacity) fail("disk-full", path);
      this.used += growth;
      Object.assign(node, { bytes, modified: now() });
    };
    const release = (node) => void (this.used -= pagesIn(node?.bytes?.length ?? 0) * PAGE_BYTES);

    const fileOf = (node, path) => {
      const dirty = new Set();
      const charge = () => void ((this.written.pages += dirty.size * PAGE_BYTES), dirty.clear());
      return {
        read: use((position, length) => node.bytes.slice(position, position + length)),
        size: use(() => node.bytes.length),
        write: change((position, bytes) => {
          const next = resized(node.bytes, Math.max(node.bytes.length, position + bytes.length));
          next.set(bytes, position);
          replace(node, next, path);
          this.written.bytes += bytes.length;
          for (let page = Math.floor(position / PAGE_BYTES); page < pagesIn(position + bytes.length); page++)
            dirty.add(page);
        }),
        truncate: change((size) => replace(node, resized(node.bytes, size), path)),
        sync: change(() => ((node.synced = node.bytes), charge())),
        close: use(charge),
      };
    };
    const openExisting = use((path) => fileOf(existing(path).names ? fail("is-a-folder", path) : existing(path), path));
    const create = change((path, mode) => {
      const [names, name] = place(path);
      if (mode === "create-new" && names.has(name)) fail("already-exists", path);
      if (!names.has(name)) names.set(name, { bytes: EMPTY, synced: EMPTY });
      replace(names.get(name), EMPTY, path);
      return fileOf(names.get(name), path);
    });
    const entriesOf = use((path) => [...existing(path).names].map(([name, node]) => ({ name, ...infoOf(node) })));

    return {
      traits: this.traits,
      programs,
      open: (path, mode) => (mode.startsWith("create") ? create(path, mode) : openExisting(path)),
      stat: use((path) => ((node) => node && infoOf(node))(this.find(namesIn(path)))),
      async *list(path) {
        yield* await entriesOf(path);
      },
      freeSpace: use(() => Math.max(0, this.capacity - this.used)),
      createFolder: change((path) => {
        const [names, name] = place(path);
        if (names.has(name)) fail("already-exists", path);
        names.set(name, newFolder());
      }),
      remove: change((path) => {
        const [node, [names, name]] = [existing(path), place(path)];
        if (node.names?.size > 0) fail("not-empty", path);
        release(node);
        names.delete(name);
      }),
      rename: change((from, to) => {
        const [node, [source, oldName], [target, newName]] = [existing(from), place(from), place(to)];
        if (target.has(newName) && (node.names || !this.traits.renameReplaces)) fail("already-exists", to);
        release(target.get(newName));
        source.delete(oldName);
        target.set(newName, node);
      }),
      syncFolder: change((path) => void (existing(path).syncedNames = new Map(existing(path).names))),
    };
  }
}
