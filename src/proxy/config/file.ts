// The proxy's YAML file. It is edited as a document, so people's comments and order survive.
import { type Document, isMap, isScalar, isSeq, LineCounter, parseDocument, type YAMLMap, type YAMLSeq } from "yaml";
import { isLichenError, LichenError, messageOf } from "../../base/errors.ts";
import { decodeTextFile, encodeUtf8, quote } from "../../base/text.ts";
import { withFileLock } from "../../files/lock.ts";
import { createFolders } from "../../files/operations.ts";
import { joinPath, parentPath } from "../../files/paths.ts";
import { recoverReplaced, replaceFile } from "../../files/replace.ts";
import type { Platform } from "../../hal/platform.ts";
import type { Flags, FlagValues } from "../../settings/flags.ts";
import { readInput } from "../../settings/io.ts";
import {
  givenValues,
  type Located,
  namesFile,
  PROXY_FLAGS,
  type ProxyValues,
  TUNNEL_FLAGS,
  type TunnelValues,
} from "./settings.ts";

const FORMAT_VERSION = "1";
const TEMPLATE = `# Each setting is a flag of "lichen proxy run", without the dashes.\nversion: ${FORMAT_VERSION}\n`;

/** Where the system has one fixed working folder, a relative path is already good everywhere. */
export function absolutePath(
  { files, process }: Platform,
  path: string,
  folder = process.system?.workingFolder,
): string {
  return !process.system || folder === undefined || /^([/\\]|[a-z]:)/i.test(path)
    ? path
    : joinPath(files, folder, path);
}

function pathOf({ files, stateFolder }: Platform, given: string | undefined): string {
  return given ?? joinPath(files, stateFolder, "proxy.yaml");
}

export class ConfigFile {
  readonly path: string;
  readonly settings: Located<ProxyValues>;
  readonly tunnels: readonly Located<TunnelValues>[];
  private readonly platform: Platform;
  private readonly lines = new LineCounter();
  private readonly document: Document;

  /** A file that is not there is an empty one, unless `mustExist`. */
  static async read(platform: Platform, given: string | undefined, mustExist = false): Promise<ConfigFile> {
    const path = pathOf(platform, given);
    await recoverReplaced(platform.files, path);
    const text = mustExist || (await platform.files.stat(path)) ? await readInput(platform, path, decodeTextFile) : "";
    // Text that was copied from a web page has no-break spaces for its indentation, and perhaps a fence around it.
    const tidy = text
      .replace(/\r\n?/g, "\n")
      .replace(/^```\w*$/gm, "")
      .replace(/^[ \xa0-]+|:\xa0/gm, (blanks) => blanks.replace(/\xa0/g, " "));
    return new ConfigFile(platform, path, tidy);
  }

  /** Reads the file, lets `edit` change it, and saves it, with no other program's change in between. */
  static async change<T>(
    platform: Platform,
    given: string | undefined,
    edit: (file: ConfigFile) => Promise<T>,
    mustExist = false,
  ): Promise<T> {
    const { files } = platform;
    const path = pathOf(platform, given);
    await (mustExist ? ConfigFile.read(platform, path, true) : createFolders(files, parentPath(files, path)));
    return withFileLock(platform, path, async () => {
      const file = await ConfigFile.read(platform, path, mustExist);
      const result = await edit(file);
      const content = encodeUtf8(file.document.toString({ lineWidth: 0 }));
      await replaceFile(platform, path, content, { mode: (await files.stat(path))?.mode });
      return result;
    });
  }

  private constructor(platform: Platform, path: string, text: string) {
    this.platform = platform;
    this.path = path;
    // Every value is text, so that a name such as "no" or "1.10" stays what it is.
    const options = { schema: "failsafe", prettyErrors: false } as const;
    const hasSettings = /^\s*[^\s#]/m.test(text);
    this.document = parseDocument(hasSettings ? text : `${text.trimEnd()}\n${TEMPLATE}`.trimStart(), {
      ...options,
      lineCounter: this.lines,
    });
    const [error] = this.document.errors;
    if (error) throw this.mistake({ range: error.pos }, `${error.message}.`);

    const root = this.mapAt(this.document.contents);
    const version = root.get("version", true);
    if (version && version.value !== FORMAT_VERSION)
      throw this.mistake(version, `This release reads only version ${FORMAT_VERSION}.`);
    this.settings = this.readSettings(root, PROXY_FLAGS, ["version", "tunnels"]);
    this.tunnels = (this.tunnelList()?.items ?? []).map((item, index) => {
      const tunnel = this.readSettings(this.mapAt(item), TUNNEL_FLAGS, []);
      return { ...tunnel, values: { ...tunnel.values, id: tunnel.values.id ?? String(index + 1) } };
    });
  }

  add(values: TunnelValues): void {
    const full = (name: string, text: string): string =>
      namesFile(TUNNEL_FLAGS, name, text) ? absolutePath(this.platform, text) : text;
    const entries = givenValues(TUNNEL_FLAGS, values).map(([name, value]) => [
      name,
      value === true ? "true" : Array.isArray(value) ? value.map((text) => full(name, text)) : full(name, value),
    ]);
    if (!this.tunnelList()) this.document.set("tunnels", this.document.createNode([]));
    const list = this.tunnelList()!;
    list.flow &&= list.items.length > 0;
    list.add(this.document.createNode(Object.fromEntries(entries)));
  }

  remove(index: number): void {
    const list = this.tunnelList()!;
    // Tunnels without an id are known by their place, which is about to change.
    for (const [i, item] of list.items.entries())
      if (i > index && isMap(item) && !item.has("id")) item.set("id", this.tunnels[i]!.values.id);
    list.items.splice(index, 1);
  }

  private mistake(node: unknown, message: string): LichenError {
    const offset = (node as { range?: readonly number[] } | null)?.range?.[0] ?? 0;
    return new LichenError("malformed", `${this.path}, line ${this.lines.linePos(offset).line}: ${message}`, {
      details: { input: this.path },
    });
  }

  private mapAt(node: unknown): YAMLMap {
    if (isMap(node)) return node;
    throw this.mistake(node, 'Expected settings, each written as "name: value".');
  }

  private tunnelList(): YAMLSeq | undefined {
    const list: unknown = this.document.get("tunnels", true);
    if (isSeq(list)) return list;
    if (list === undefined || (isScalar(list) && !list.value)) return undefined;
    throw this.mistake(list, 'Expected a list of tunnels, each starting with "- ".');
  }

  private readSettings<F extends Flags>(map: YAMLMap, flags: F, others: readonly string[]): Located<FlagValues<F>> {
    const values: Record<string, unknown> = {};
    for (const [name, { repeat, value }] of Object.entries(flags))
      values[name] = repeat ? [] : value ? undefined : false;
    const keys = new Map<string | undefined, unknown>();
    const folder = absolutePath(this.platform, parentPath(this.platform.files, this.path));
    for (const { key, value } of map.items) {
      const name = String(isScalar(key) ? key.value : key).toLowerCase();
      if (others.includes(name) && map.has(name)) continue;
      const flag = Object.entries(flags).find(([known]) => known === name)?.[1];
      if (!flag || keys.has(name))
        throw this.mistake(key, `${quote(name)} is ${flag ? "given twice" : "not a setting that belongs here"}.`);
      keys.set(name, key);
      const texts = (isSeq(value) ? value.items : [value]).map((item) => {
        const text = isScalar(item) && typeof item.value === "string" ? item.value : "";
        if (text === "") throw this.mistake(key, `${name} needs a value.`);
        return namesFile(flags, name, text) ? absolutePath(this.platform, text, folder) : text;
      });
      const text = texts.join();
      if (!flag.repeat && flag.value !== "LIST" && texts.length !== 1)
        throw this.mistake(key, `${name} takes one value.`);
      if (!flag.value && !/^(true|yes|on|false|no|off)$/i.test(text))
        throw this.mistake(key, `${name} is true or false.`);
      values[name] = flag.repeat ? texts : flag.value ? text : /^(true|yes|on)$/i.test(text);
    }
    const blame: Located<unknown>["blame"] = async (name, work) => {
      try {
        return await work();
      } catch (error) {
        if (!isLichenError(error) || error.details.input === this.path) throw error;
        // A message about a flag starts with it.
        throw this.mistake(keys.get(name ?? /^--([\w-]+)/.exec(error.message)?.[1]) ?? map, messageOf(error));
      }
    };
    return { values: values as FlagValues<F>, blame };
  }
}
