// The Fetch Standard, §5.1. As on other servers, no name is forbidden.
import { quote } from "../base/text.ts";
import { byteTextOf, hideFields, isObject, requireArguments } from "./idl.ts";
import { Pairs } from "./pairs.ts";

export type HeadersInit = Iterable<readonly string[]> | Readonly<Record<string, string>>;

export const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;

function nameOf(given: unknown): string {
  const name = byteTextOf(given);
  if (!TOKEN.test(name)) throw new TypeError(`${quote(name)} cannot be the name of a header.`);
  return name.toLowerCase();
}

/** The value is left out of the message, since it may be a secret. */
function valueOf(given: unknown): string {
  const value = /[^\t\n\r ](?:.*[^\t\n\r ])?/s.exec(byteTextOf(given))?.[0] ?? "";
  if (/[\0\r\n]/.test(value)) throw new TypeError("A header's value cannot have a line break or a NUL.");
  return value;
}

const isList = (init: object): init is Iterable<readonly string[]> => Reflect.get(init, Symbol.iterator) !== undefined;

/** Web IDL §3.2.23, under which a symbol is an error and not passed over. */
function* entriesOf(record: object): Generator<string[], void> {
  for (const key of Reflect.ownKeys(record))
    if (Reflect.getOwnPropertyDescriptor(record, key)?.enumerable)
      yield [byteTextOf(key), Reflect.get(record, key) as string];
}

export class Headers extends Pairs<string> {
  private readonly fields = new Map<string, string[]>();
  private sorted: [string, string][] | undefined = undefined;
  /** @internal */
  isImmutable = false;

  constructor(init: HeadersInit = []) {
    super();
    hideFields(this);
    if (!isObject(init)) throw new TypeError("Headers are made of an object, or a list of pairs.");
    for (const pair of isList(init) ? init : entriesOf(init)) {
      const items = isObject(pair) ? [...pair] : [];
      if (items.length !== 2) throw new TypeError("Each header must be a name and a value.");
      this.append(...(items as [string, string]));
    }
  }

  append(...args: [name: string, value: string]): void {
    requireArguments(args, 2);
    const name = nameOf(args[0]);
    this.change(name, [...(this.fields.get(name) ?? []), valueOf(args[1])]);
  }

  set(...args: [name: string, value: string]): void {
    requireArguments(args, 2);
    this.change(nameOf(args[0]), [valueOf(args[1])]);
  }

  delete(name: string): void {
    this.change(nameOf(name));
  }

  get(name: string): string | null {
    return this.fields.get(nameOf(name))?.join(nameOf(name) === "cookie" ? "; " : ", ") ?? null;
  }

  has(name: string): boolean {
    return this.fields.has(nameOf(name));
  }

  getSetCookie(): string[] {
    return [...(this.fields.get("set-cookie") ?? [])];
  }

  private change(name: string, values?: string[]): void {
    if (this.isImmutable) throw new TypeError("These headers cannot be changed.");
    if (values) this.fields.set(name, values);
    else this.fields.delete(name);
    this.sorted = undefined;
  }

  protected pairs(): readonly [string, string][] {
    const valuesOf = (name: string): string[] => (name === "set-cookie" ? this.getSetCookie() : [this.get(name) ?? ""]);
    return (this.sorted ??= [...this.fields.keys()]
      .sort()
      .flatMap((name) => valuesOf(name).map((value): [string, string] => [name, value])));
  }

  get [Symbol.toStringTag](): string {
    return "Headers";
  }
}

/** From the form in which src/http gives them, where a line feed parts two cookies. */
export function headersOf(fields: ReadonlyMap<string, string>): [string, string][] {
  return [...fields].flatMap(([name, value]) => value.split("\n").map((item): [string, string] => [name, item]));
}

/** To the form in which it takes them. It frames each message itself. */
export function fieldsOf(headers: Iterable<[string, string]>): Record<string, string> {
  return Object.fromEntries([...headers].filter(([name]) => !/^(set-cookie|transfer-encoding)$/.test(name)));
}
