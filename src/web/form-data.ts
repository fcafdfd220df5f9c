// XMLHttpRequest Standard, §4.
import { Blob, File } from "./blob.ts";
import { hideFields, scalarTextOf } from "./idl.ts";
import { Pairs } from "./pairs.ts";

export type FormValue = string | File;
type Entry = readonly [name: string, value: FormValue];

/** HTML §4.10.22.4, "create an entry". */
function entryOf(name: string, value: unknown, fileName: string | undefined): Entry {
  if (value instanceof File && fileName === undefined) return [scalarTextOf(name), value];
  if (value instanceof Blob) {
    const { type, lastModified } = value as Partial<File>;
    return [scalarTextOf(name), new File([value], fileName ?? "blob", { type, lastModified })];
  }
  if (fileName !== undefined) throw new TypeError("Only a Blob can have a file name.");
  return [scalarTextOf(name), scalarTextOf(value)];
}

export class FormData extends Pairs<FormValue> {
  private list: Entry[] = [];

  constructor() {
    super();
    hideFields(this);
  }

  append(name: string, value: string | Blob, fileName?: string): void {
    this.list.push(entryOf(name, value, fileName));
  }

  set(name: string, value: string | Blob, fileName?: string): void {
    const entry = entryOf(name, value, fileName);
    const at = this.list.findIndex(([other]) => other === entry[0]);
    this.delete(name);
    this.list.splice(at < 0 ? this.list.length : at, 0, entry);
  }

  delete(name: string): void {
    this.list = this.list.filter(([other]) => other !== scalarTextOf(name));
  }

  getAll(name: string): FormValue[] {
    return this.list.flatMap(([other, value]) => (other === scalarTextOf(name) ? [value] : []));
  }

  get(name: string): FormValue | null {
    return this.getAll(name)[0] ?? null;
  }

  has(name: string): boolean {
    return this.get(name) !== null;
  }

  protected pairs(): readonly Entry[] {
    return this.list;
  }

  get [Symbol.toStringTag](): string {
    return "FormData";
  }
}
