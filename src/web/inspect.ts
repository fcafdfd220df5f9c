// Values as Node prints them, without colours.

const LINE_WIDTH = 80;
const MAX_ITEMS = 100;
/** An object that has this many levels below it is never put on one line. */
const MAX_LEVELS_IN_LINE = 3;
const ESCAPES: Readonly<Record<string, string>> = { "\b": "b", "\t": "t", "\n": "n", "\f": "f", "\r": "r" };

function quoted(text: string): string {
  const mark = ["'", '"', "`"].find((mark) => !text.includes(mark) && !(mark === "`" && text.includes("${"))) ?? "'";
  const escape = (sign: string): string => {
    const code = sign.charCodeAt(0).toString(16).toUpperCase();
    if (sign === "'") return mark === sign ? "\\'" : sign;
    return `\\${sign === "\\" ? sign : (ESCAPES[sign] ?? (code.length > 2 ? "u" : "x") + code.padStart(2, "0"))}`;
  };
  return mark + text.replace(/[\0-\x1f'\\\x7f-\x9f\ud800-\udfff]/gu, escape) + mark; // eslint-disable-line no-control-regex
}

const plural = (count: number, noun: string): string => `${count} ${noun}${count > 1 ? "s" : ""}`;

/** Sets many short items in columns: about as many as make a square, and no more than fit. */
function inColumns(items: string[], indent: number, hasMore: boolean, areNumbers: boolean): string[] {
  const cells = hasMore ? items.slice(0, -1) : items;
  const total = cells.reduce((sum, cell) => sum + cell.length + 2, 0);
  const widest = Math.max(...cells.map((cell) => cell.length)) + 2;
  if (3 * widest + indent >= LINE_WIDTH || (total / widest <= 5 && widest > 8)) return items;
  const usual = Math.max(widest - 3 - Math.sqrt(widest - total / items.length), 1);
  const square = Math.round(Math.sqrt(2.5 * usual * cells.length) / usual);
  const columns = Math.min(square, Math.floor((LINE_WIDTH - indent) / widest), 12);
  if (columns <= 1) return items;
  const widthOf = (column: number): number =>
    Math.max(...cells.map((cell, at) => (at % columns === column ? cell.length : 0)));
  const rows: string[] = [];
  for (let at = 0; at < cells.length; at += columns) {
    const row = cells.slice(at, at + columns).map((cell, column) => {
      const width = widthOf(column);
      return areNumbers ? `${cell.padStart(width)}, ` : `${cell}, `.padEnd(width + 2);
    });
    rows.push(row.join("").replace(/, +$/, ""));
  }
  return [...rows, ...items.slice(cells.length)];
}

/** What stands for an object that is more than its properties. */
function labelOf(value: object, name: string): string {
  if (typeof value === "function") {
    const isClass = /^class\b/.test(Function.prototype.toString.call(value));
    return `[${isClass ? "class" : name}${value.name ? `${isClass ? "" : ":"} ${value.name}` : " (anonymous)"}]`;
  }
  if (value instanceof Error) return value.stack ? `${String(value)}\n${value.stack.trimEnd()}` : `[${String(value)}]`;
  if (value instanceof Date) return value.toJSON() ?? "Invalid Date";
  const isText = value instanceof RegExp || /^URL/.test(String(Reflect.get(value, Symbol.toStringTag)));
  return isText ? (value as RegExp).toString() : "";
}

export function inspect(root: unknown, { depth = 2 }: { readonly depth?: number | null } = {}): string {
  const path: object[] = [];
  const circular: object[] = [];
  let lastLevel = 0;

  function showProperty(owner: object, key: string | symbol, indent: number): string {
    const { value, get, set } = Object.getOwnPropertyDescriptor(owner, key) as Record<string, unknown>;
    const name = typeof key === "symbol" ? `[${String(key)}]` : /^[a-z_]\w*$/i.test(key) ? key : quoted(key);
    return `${name}: ${get || set ? `[${[get && "Getter", set && "Setter"].filter(Boolean).join("/")}]` : show(value, indent)}`;
  }

  function showItems(list: ArrayLike<unknown>, indent: number): string[] {
    const items: string[] = [];
    let at = 0;
    while (at < list.length && items.length < MAX_ITEMS) {
      const start = at;
      while (at < list.length && !(at in list)) at++;
      items.push(at > start ? `<${plural(at - start, "empty item")}>` : show(list[at++], indent));
    }
    return at < list.length ? [...items, `... ${plural(list.length - at, "more item")}`] : items;
  }

  function showObject(value: object, indent: number): string {
    const maker = Object.getPrototypeOf(value) as object | null;
    const name = maker ? (maker.constructor?.name ?? "Object") : "[Object: null prototype]";
    const isList = Array.isArray(value) || (ArrayBuffer.isView(value) && "length" in value);
    const list = isList ? (value as ArrayLike<unknown>) : undefined;
    const size = list?.length ?? (value instanceof Map || value instanceof Set ? value.size : undefined);
    const label = labelOf(value, name);
    // Listing the keys of a long list takes many times its memory.
    const keys = ((size ?? 0) > MAX_ITEMS ? [] : Reflect.ownKeys(value)).filter(
      (key) => ({}).propertyIsEnumerable.call(value, key) && !(list && /^\d+$/.test(String(key))),
    );
    if (value instanceof Error && "cause" in value && !keys.includes("cause")) keys.push("cause");
    if (label && keys.length === 0) return label;
    const level = path.length;
    if (level > (depth ?? Infinity) && (size || keys.length > 0)) return maker ? `[${name}]` : name;

    path.push(value);
    if (size || keys.length > 0) lastLevel = level;
    const inner = indent + 2;
    let items = list ? showItems(list, inner) : [];
    if (value instanceof Set) items = [...value].map((item) => show(item, inner));
    if (value instanceof Map) items = [...value].map(([key, item]) => `${show(key, inner)} => ${show(item, inner)}`);
    items.push(...keys.map((key) => showProperty(value, key, inner)));
    path.pop();

    const mark = circular.includes(value) ? `<ref *${circular.indexOf(value) + 1}> ` : "";
    const prefix = label || (/^(Object|Array)$/.test(name) ? "" : size === undefined ? name : `${name}(${size})`);
    const [open, close] = [`${mark}${prefix && `${prefix} `}${list ? "[" : "{"}`, list ? "]" : "}"];
    if (items.length === 0) return open + close;
    const areNumbers = items.every((_, at) => /^(number|bigint)$/.test(typeof list?.[at]));
    const rows = list && items.length > 6 ? inColumns(items, indent, list.length > MAX_ITEMS, areNumbers) : items;
    const line = `${open} ${items.join(", ")} ${close}`;
    const fits = line.length + indent + 9 <= LINE_WIDTH && !line.includes("\n");
    if (fits && rows.length === items.length && lastLevel - level < MAX_LEVELS_IN_LINE) return line;
    const start = `\n${" ".repeat(indent)}`;
    return `${open}${start}  ${rows.join(`,${start}  `)}${start}${close}`;
  }

  function show(value: unknown, indent: number): string {
    if (typeof value === "string") return quoted(value);
    if (typeof value === "bigint") return `${value}n`;
    if (Object(value) !== value) return Object.is(value, -0) ? "-0" : String(value);
    const object = value as Record<symbol, ((...args: unknown[]) => unknown) | undefined>;
    const custom = object[Symbol.for("nodejs.util.inspect.custom")]?.(depth, { stylize: String }, inspect) ?? object;
    if (custom !== object) return typeof custom === "string" ? custom : show(custom, indent);
    if (!path.includes(object)) return showObject(object, indent);
    return `[Circular *${circular.indexOf(object) + 1 || circular.push(object)}]`;
  }

  return show(root, 0);
}

const plain = (value: unknown): string => (typeof value === "string" ? value : inspect(value));

function substitute(letter: string, value: unknown): string {
  if (letter === "j") return JSON.stringify(value);
  if (letter === "s") return typeof value === "string" ? value : inspect(value, { depth: 0 });
  if (/o/i.test(letter)) return inspect(value);
  if (letter === "c") return "";
  const convert = letter === "d" ? Number : letter === "i" ? parseInt : parseFloat;
  return inspect(typeof value === "bigint" && letter !== "f" ? value : convert(value as string));
}

/** The Console Standard, §2.2. */
export function format(...values: unknown[]): string {
  const [first, ...rest] = values;
  if (typeof first !== "string" || rest.length === 0) return values.map(plain).join(" ");
  const text = first.replace(/%([sdifjoOc%])/g, (whole, letter: string) =>
    letter === "%" ? letter : rest.length > 0 ? substitute(letter, rest.shift()) : whole,
  );
  return [text, ...rest].map(plain).join(" ");
}
