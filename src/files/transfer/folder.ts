// A folder as a destination. Nothing gets out of it: every name is checked, and nothing is written through a link.
import { ignoreError, isLichenError, LichenError } from "../../base/errors.ts";
import { quote } from "../../base/text.ts";
import type { FileSystem, OpenFile, OpenMode } from "../../hal/file-system.ts";
import { retold, storageError } from "../errors.ts";
import { createFolders, removeIfPresent, streamFile, withFile } from "../operations.ts";
import { isPlainName, joinPath, parentPath } from "../paths.ts";
import { moveIntoPlace, recoverReplaced } from "../replace.ts";
import { markOf, sweepFolder, uniqueDigits, type Maker } from "../temporary.ts";
import { FileItem } from "./file-item.ts";
import { refusal, type Job } from "./job.ts";
import type { Delivery, Destination, ExistingRule, FolderOptions, Item, ScanOptions } from "./types.ts";

export interface FolderSettings extends FolderOptions {
  readonly canResume?: boolean;
  readonly inPlace?: boolean | undefined;
  readonly existing?: ExistingRule | undefined;
  readonly pipeline?: number | undefined;
  /** Files and links keep temporary names until `finish`. After a failure, call `discardHeld`. */
  readonly holdBack?: boolean | undefined;
  /** With "follow", a link that still arrives is one that leads nowhere. */
  readonly links?: ScanOptions["links"];
  /** May refuse, by throwing. */
  readonly beforeWrite?: (size: number) => void;
}

/** Set-user-ID and the like are never restored. */
const PERMISSIONS = 0o777;
const OWNER = 0o700;
const MAX_DEPTH = 256;

const isRefusal = (error: unknown): error is LichenError =>
  isLichenError(error, "permission-denied", "unsupported", "io-failed");

/** A checked path. */
interface Place {
  readonly names: readonly string[];
  readonly real: string;
}

/** Something whole, under a temporary name. */
interface Finished {
  readonly temporary: string;
  readonly real: string;
  readonly replacing: boolean;
  readonly isHardLink: boolean;
}

/** Only leading ".." are allowed: after a name, which may be a link itself, one could lead anywhere. */
function staysInside(files: FileSystem, target: string, depth: number): boolean {
  const names = target.replaceAll(files.traits.separator, "/").split("/");
  if (names[0] === "") return false;
  const steps = names.filter((name) => name !== "" && name !== ".");
  const up = steps.lastIndexOf("..") + 1;
  return up <= depth && steps.every((name, i) => (i < up ? name === ".." : isPlainName(files, name)));
}

export class FolderDestination implements Destination {
  readonly canResume: boolean;
  readonly safeAtOnce = true;
  private readonly job: Job;
  private readonly files: FileSystem;
  private readonly root: string;
  private readonly settings: FolderSettings;
  private readonly maker: Maker;
  private readonly digits = uniqueDigits(12);
  private temporaries = 0;
  /** The storage has refused to say what is there, as a drop box does. */
  private isBlind = false;
  private readonly held = new Map<string, Finished>();
  /** Known to be real folders. A folder is never replaced, so that stays true. */
  private readonly folders = new Set<string>();
  /** Known to hold no leftovers. */
  private readonly swept = new Set<string>();
  /** Where letter case is ignored: how each name that this job wrote was spelled. */
  private readonly spellings = new Map<string, string>();
  /** Their times and modes wait until nothing more is written into them. */
  private readonly unfinished: [Place, Item][] = [];

  constructor(
    job: Job,
    maker: Maker,
    { files, path: root }: { files: FileSystem; path: string },
    settings: FolderSettings,
  ) {
    this.job = job;
    this.maker = maker;
    this.files = files;
    this.root = root;
    this.settings = settings;
    this.canResume = settings.canResume ?? false;
  }

  async look(path: string): Promise<Item | undefined> {
    const { files } = this;
    const place = this.place(path);
    if (!(await this.reachParent(place, false))) return undefined;
    if (!this.settings.inPlace) await this.unlessBlind(recoverReplaced(files, place.real));
    const info = await this.unlessBlind(
      files.stat(this.current(place.real), { followLinks: place.names.length === 0 }),
    );
    const spelling = this.spellings.get(place.real.toUpperCase());
    const isRespelled = spelling !== undefined && spelling !== place.real;
    const storage = { files, pipeline: this.settings.pipeline };
    return info && new FileItem(storage, this.current(place.real), isRespelled ? spelling : path, info);
  }

  async put(delivery: Delivery): Promise<void> {
    const { item, path } = delivery;
    const place = this.place(path);
    if (item.kind === "other") throw refusal("unsupported", path, "it is a device, a pipe or a socket");
    if (item.kind === "link") this.checkLink(place, delivery);
    await this.reachParent(place, true);
    if (item.kind === "folder") return this.putFolder(place, delivery);
    if (item.kind === "link")
      await this.publish(place, delivery, (real) => this.files.createLink!(real, item.linkTarget!));
    else if (item.kind === "hard-link") await this.putHardLink(place, delivery);
    else await this.putFile(place, delivery);
    if (!this.files.traits.caseSensitive) this.spellings.set(place.real.toUpperCase(), place.real);
  }

  async finish(): Promise<void> {
    await this.reachParent({ names: [], real: this.root }, true);
    for (const [key, finished] of this.held) {
      await this.giveName(finished);
      this.held.delete(key);
    }
    for (const [{ real }, item] of this.unfinished.reverse()) {
      await this.restoreTime(real, item);
      if (item.mode === undefined || (item.mode & OWNER) === OWNER) continue;
      const restoreMode = async (): Promise<void> => this.files.setMode?.(real, (item.mode ?? 0) & 0o755);
      await this.job.attempt(item.path, restoreMode, { kind: "attributes" });
    }
  }

  async discardHeld(): Promise<void> {
    for (const { temporary } of this.held.values()) await this.files.remove(temporary).catch(ignoreError);
    this.held.clear();
  }

  /** A server need not tell what is there if it is to be overwritten anyway, or if opening the file will tell. */
  private async unlessBlind<T>(looking: Promise<T>): Promise<T | undefined> {
    const { existing = "fail", inPlace, canResume } = this.settings;
    try {
      return await looking;
    } catch (error) {
      const isUpload = canResume && this.files !== this.maker.files;
      if (!isUpload || !isLichenError(error, "permission-denied", "unsupported")) throw error;
      if (existing !== "overwrite" && !(existing === "fail" && inPlace)) {
        const message = `${error.message} Without looking, the only rule for existing files is "overwrite".`;
        throw new LichenError(error.code, message, { cause: error, details: error.details });
      }
      this.isBlind = true;
      return undefined;
    }
  }

  private keyOf(real: string): string {
    return this.files.traits.caseSensitive ? real : real.toUpperCase();
  }

  /** Where the item that is to have this path is for now. */
  private current(real: string): string {
    return this.held.get(this.keyOf(real))?.temporary ?? real;
  }

  /** As tar and unzip do, it takes a path from the root or from a drive to be relative. */
  private place(path: string): Place {
    const { files } = this;
    const relative = path.replaceAll(files.traits.separator, "/").replace(/^[a-z]:\//i, "");
    const names = relative.split("/").filter((name) => name !== "" && name !== ".");
    const bad = names.find((name) => !isPlainName(files, name));
    if (bad === "..") throw refusal("unsafe", path, "it leads out of the folder");
    if (bad !== undefined) throw refusal("unsafe", path, `the name ${quote(bad)} is not safe on this system`);
    if (names.length > MAX_DEPTH) throw refusal("unsafe", path, `it is more than ${MAX_DEPTH} folders deep`);
    return { names, real: joinPath(files, this.root, ...names) };
  }

  /** Whether only real folders lead to `place`. With `create`, the missing ones are made. */
  private async reachParent({ names }: Place, create: boolean): Promise<boolean> {
    const { files, folders } = this;
    let real = this.root;
    if (!folders.has(real)) {
      if (create) await this.unlessBlind(createFolders(files, real));
      else if (!(await this.unlessBlind(files.stat(real))) && !this.isBlind) return false;
      if (create && this.settings.sync) await files.syncFolder?.(parentPath(files, real));
      folders.add(real);
    }
    for (const name of names.slice(0, -1)) {
      real = joinPath(files, real, name);
      if (folders.has(real)) continue;
      const kind = (await this.unlessBlind(files.stat(this.current(real), { followLinks: false })))?.kind;
      if (kind === "link") throw refusal("unsafe", names.join("/"), `it leads through the link ${quote(name)}`);
      if (kind && kind !== "folder") throw refusal("conflict", names.join("/"), `${quote(name)} is not a folder`);
      if (!kind && !create) return false;
      if (!kind) await this.createFolder(real);
      folders.add(real);
    }
    return true;
  }

  private async createFolder(real: string, mode?: number): Promise<void> {
    try {
      await this.files.createFolder(real, { mode: mode === undefined ? undefined : (mode & PERMISSIONS) | OWNER });
    } catch (error) {
      // It may be there already. If not, writing into it will fail.
      if (!this.isBlind || !isRefusal(error)) throw error;
    }
    this.swept.add(real);
    if (this.settings.sync) await this.files.syncFolder?.(parentPath(this.files, real));
  }

  private async putFolder(place: Place, { item, replacing }: Delivery): Promise<void> {
    if (place.names.length === 0) return;
    if (!replacing) await this.createFolder(place.real, item.mode);
    this.folders.add(place.real);
    this.unfinished.push([place, item]);
  }

  private checkLink({ names }: Place, { item: { linkTarget }, path }: Delivery): void {
    // Here it might well lead somewhere: a server could have a download stand for a secret that lies beside it.
    if (this.settings.links === "follow") throw refusal("unsupported", path, "it is a link that leads nowhere");
    if (!this.files.createLink || !linkTarget) throw refusal("unsupported", path, "symbolic links cannot be made here");
    if (this.settings.dangerouslyAllowOutsideLinks || staysInside(this.files, linkTarget, names.length - 1)) return;
    throw refusal("unsafe", path, `it is a link to ${quote(linkTarget)}, which may lead out of the folder`);
  }

  private async putHardLink(place: Place, delivery: Delivery): Promise<void> {
    const { files } = this;
    const { linkTarget = "" } = delivery.item;
    const original = this.place(linkTarget);
    const existing = this.current(original.real);
    const info = (await this.reachParent(original, false)) && (await files.stat(existing, { followLinks: false }));
    if (!info) throw storageError("not-found", "link to", linkTarget);
    // A relative symbolic link would lead somewhere else from its second place.
    if (info.kind !== "file")
      throw refusal("unsafe", delivery.path, `it is a hard link to ${quote(linkTarget)}, which is not a file`);
    try {
      if (files.createHardLink)
        return await this.publish(place, delivery, (real) => files.createHardLink!(real, existing));
    } catch (error) {
      // FAT has no hard links, though the system does.
      if (!isLichenError(error, "permission-denied", "unsupported")) throw error;
    }
    await this.putFile(place, { ...delivery, content: streamFile(files, existing) });
  }

  private async putFile(place: Place, delivery: Delivery): Promise<void> {
    const { files, settings } = this;
    const { item, replacing, resumeAt } = delivery;
    const options = { mode: item.mode === undefined ? undefined : item.mode & PERMISSIONS };
    const fill = (opening: Promise<OpenFile>): Promise<void> => withFile(opening, (file) => this.write(file, delivery));

    if (resumeAt === undefined && !settings.inPlace) {
      // A spool or a drop box keeps unfinished files apart by itself. Only the target may say so, never the source.
      let wantsRealName = false;
      const noteRefusal = (error: unknown): never => {
        wantsRealName = isLichenError(error) && error.details.wantsRealName === true;
        throw error;
      };
      try {
        await this.publish(place, delivery, (real) => fill(files.open(real, "create-new", options).catch(noteRefusal)));
      } catch (error) {
        if (!wantsRealName || settings.holdBack) throw error;
        await fill(files.open(place.real, replacing ? "create" : "create-new", options));
      }
    } else {
      await fill(files.open(place.real, await this.clearPlace(place, delivery), options));
      if (settings.sync) await files.syncFolder?.(parentPath(files, place.real));
    }
    await this.restoreTime(this.current(place.real), item);
  }

  /** Makes way for writing under the real name, and tells how to open the file then. */
  private async clearPlace({ real }: Place, { replacing, resumeAt }: Delivery): Promise<OpenMode> {
    const { files } = this;
    if (!replacing) return this.isBlind && this.settings.existing === "overwrite" ? "create" : "create-new";
    // Nothing is kept of a file that is said to be empty, since a server may only have left its size out.
    if (resumeAt !== undefined) return resumeAt > 0 ? "update" : "create";
    try {
      // Opening what is there could write through a link.
      await files.remove(real);
      return "create-new";
    } catch (error) {
      if (isRefusal(error) && (await files.stat(real, { followLinks: false }))?.kind === "file") return "create";
      throw error;
    }
  }

  private async write(file: OpenFile, { content, resumeAt = 0, replacing }: Delivery): Promise<void> {
    const { pipeline = 1, sync } = this.settings;
    const writes: Promise<void>[] = [];
    try {
      let position = resumeAt;
      for await (const chunk of content) {
        this.settings.beforeWrite?.(chunk.length);
        const writing = file.write(position, chunk);
        position += chunk.length;
        if (pipeline > 1) writing.catch(ignoreError);
        if (writes.push(writing) >= pipeline) await writes.shift();
      }
      while (writes.length > 0) await writes.shift();
    } finally {
      if (writes.length > 0) await Promise.allSettled(writes);
    }
    if (sync || replacing) await file.sync();
  }

  /** Makes something under a temporary name, and gives it its real one only when it is whole. */
  private async publish(
    { names, real }: Place,
    { item, replacing, path }: Delivery,
    make: (temporary: string) => Promise<void>,
  ): Promise<void> {
    const { files, held } = this;
    if (names.length === 0) throw refusal("unsafe", path, "it has no name");
    const folder = parentPath(files, real);
    if (!this.swept.has(folder)) await sweepFolder(this.maker, files, folder);
    this.swept.add(folder);
    const name = `~${this.digits}${(this.temporaries++).toString(16)}${markOf(this.maker, "x")}.tmp`;
    const temporary = joinPath(files, folder, name);
    const finished = { temporary, real, replacing, isHardLink: item.kind === "hard-link" };
    let isWhole = false;
    try {
      await make(temporary);
      isWhole = true;
      if (!this.settings.holdBack) return await this.giveName(finished);
      const earlier = held.get(this.keyOf(real));
      if (earlier) await files.remove(earlier.temporary);
      held.set(this.keyOf(real), finished);
    } catch (error) {
      await files.remove(temporary).catch(ignoreError);
      const told = isLichenError(error) && error.details.path === temporary ? retold(error, "write to", real) : error;
      if (!isWhole || !isRefusal(told) || !this.settings.canResume || files === this.maker.files) throw told;
      const wayOut = "A server that does not allow renaming needs inPlace.";
      const details = { ...told.details, wayOut, needsInPlace: true };
      throw new LichenError(told.code, `${told.message} ${wayOut}`, { cause: error, details });
    }
  }

  private async giveName({ temporary, real, replacing, isHardLink }: Finished): Promise<void> {
    const { files } = this;
    const mayLook = !this.isBlind && (replacing || this.settings.sync);
    await (mayLook ? moveIntoPlace(files, temporary, real) : files.rename(temporary, real));
    // Renaming one name of a file onto another does nothing, and leaves both.
    if (isHardLink) await removeIfPresent(files, temporary);
  }

  private async restoreTime(real: string, { path, modified }: Item): Promise<void> {
    if (this.settings.restoreTimes === false || !this.files.setModified) return;
    await this.job.attempt(path, () => this.files.setModified!(real, modified), { kind: "attributes" });
  }
}
