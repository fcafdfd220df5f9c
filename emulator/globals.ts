// The globals that a program can have, and which of them it names.
import type { AnyNode } from "acorn";
import { forEachChild, parseModule } from "./syntax.ts";

export interface GlobalGroup {
  /** They come together, since each is of little use without the others. */
  readonly names: readonly string[];
  /** A file of src/web. It exports the names, or else `factory`. */
  readonly file: string;
  /** Takes `args`, which the launcher has by those names, and makes an object that has the names. */
  readonly factory?: readonly [name: string, args: "host" | "platform" | "platform, host"];
}

const group = (file: string, names: string, ...factory: [] | NonNullable<GlobalGroup["factory"]>): GlobalGroup => ({
  file,
  names: names.split(" "),
  ...(factory.length === 2 && { factory }),
});

export const GLOBALS: readonly GlobalGroup[] = [
  group("console", "console", "consoleGlobals", "host"),
  group("timers", "setTimeout clearTimeout setInterval clearInterval", "timerGlobals", "host"),
  group("timers", "performance", "performanceGlobals", "host"),
  group("scope", "queueMicrotask"),
  group("scope", "reportError"),
  group("scope", "self"),
  group("scope", "global"),
  group("scope", "navigator"),
  group("structured-clone", "structuredClone"),
  group("base64", "atob btoa"),
  group("encoding", "TextEncoder"),
  group("encoding", "TextDecoder"),
  group("url", "URL URLSearchParams"),
  group("dom-exception", "DOMException"),
  group("events", "Event CustomEvent EventTarget"),
  group("abort", "AbortController AbortSignal", "abortGlobals", "host"),
  group("blob", "Blob File"),
  group("form-data", "FormData"),
  group(
    "streams",
    "ReadableStream ReadableStreamDefaultReader ReadableStreamBYOBReader ReadableStreamBYOBRequest " +
      "ReadableStreamDefaultController ReadableByteStreamController WritableStream WritableStreamDefaultWriter " +
      "WritableStreamDefaultController TransformStream TransformStreamDefaultController " +
      "ByteLengthQueuingStrategy CountQueuingStrategy",
  ),
  group("text-streams", "TextEncoderStream TextDecoderStream"),
  group("compression", "CompressionStream"),
  group("compression", "DecompressionStream"),
  group("headers", "Headers"),
  group("messages", "Request Response"),
  group("fetch", "fetch", "fetchGlobals", "platform"),
  group("socket-events", "MessageEvent"),
  group("socket-events", "CloseEvent"),
  group("websocket", "WebSocket", "webSocketGlobals", "platform"),
  group("crypto/random", "crypto", "cryptoGlobals", "platform"),
  group("crypto/subtle", "CryptoKey SubtleCrypto", "subtleGlobals", "platform"),
  group("node/process", "process", "processGlobals", "platform, host"),
  group("node/buffer", "Buffer"),
];

/** Every Node from 16 on has the groups that start with these. */
const ALWAYS_ON_NODE =
  /^(console|setTimeout|performance|queueMicrotask|global|atob|Text(En|De)coder|URL|Event|AbortController|process|Buffer)$/;

export const mayBeMissingOnNode = ({ names: [first = ""] }: GlobalGroup): boolean => !ALWAYS_ON_NODE.test(first);

const MARK = "__lichenGlobal_";

/** For esbuild's `define`, which knows a global from a variable of the same name. */
export const MARKS = Object.fromEntries(GLOBALS.flatMap(({ names }) => names.map((name) => [name, MARK + name])));

/** What packages call the global object: `globalThis`, `utils.global`, `_global`, `root2`. */
const GLOBAL_OBJECT = /global(this|object|scope)?\d*$|^_*(self|window|root)\d*$/i;

function nameOf(node: AnyNode | null | undefined): string {
  if (node?.type === "Identifier") return node.name.replace(MARK, "");
  if (node?.type === "MemberExpression") return nameOf(node.property);
  return node?.type === "Literal" && typeof node.value === "string" ? node.value : "";
}

/** The groups that `code`, bundled with `MARKS`, names: alone, or as a property of the global object. */
export function globalsNamedIn(code: string): GlobalGroup[] {
  const named = new Set<string>();
  const note = (owner: AnyNode | null | undefined, key: AnyNode): void => {
    if (GLOBAL_OBJECT.test(nameOf(owner))) named.add(nameOf(key));
    // `crypto.subtle` is most of the cost of `crypto`.
    if (nameOf(key) === "subtle") named.add("SubtleCrypto");
  };
  const notePattern = (owner: AnyNode | null | undefined, pattern: AnyNode): void => {
    if (pattern.type !== "ObjectPattern") return;
    for (const property of pattern.properties) if (property.type === "Property") note(owner, property.key);
  };
  const visit = (node: AnyNode): void => {
    if (node.type === "Identifier" && node.name.startsWith(MARK)) named.add(nameOf(node));
    else if (node.type === "MemberExpression") note(node.object, node.property);
    else if (node.type === "BinaryExpression" && node.operator === "in") note(node.right, node.left);
    else if (node.type === "VariableDeclarator") notePattern(node.init, node.id);
    else if (node.type === "AssignmentExpression") notePattern(node.right, node.left);
    forEachChild(node, visit);
  };
  visit(parseModule(code));
  // Packages take a `fetch` as proof of its classes.
  if (named.has("fetch")) for (const name of ["Request", "Headers", "AbortController"]) named.add(name);
  return GLOBALS.filter(({ names }) => names.some((name) => named.has(name)));
}
