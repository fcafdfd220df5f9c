// multipart/form-data (RFC 7578), as HTML §4.10.22.8 writes it.
import { decodeLatin1, decodeUtf8Lossy, encodeLatin1, encodeUtf8 } from "../base/text.ts";
import { type Blob, File } from "./blob.ts";
import { FormData, type FormValue } from "./form-data.ts";

const withCrLf = (text: string): string => text.replace(/\r\n?|\n/g, "\r\n");
const escape = (name: string): string => name.replace(/[\r\n"]/g, encodeURIComponent);
const unescape = (name: string): string =>
  decodeUtf8Lossy(encodeLatin1(name)).replace(/%(0[AD]|22)/g, decodeURIComponent);

export function encodeMultipart(form: Iterable<[string, FormValue]>, boundary: string): (Uint8Array | Blob)[] {
  const parts = [...form].flatMap(([name, value]) => {
    const head = `--${boundary}\r\nContent-Disposition: form-data; name="${escape(withCrLf(name))}"`;
    if (typeof value === "string") return [`${head}\r\n\r\n${withCrLf(value)}\r\n`];
    const type = value.type || "application/octet-stream";
    return [`${head}; filename="${escape(value.name)}"\r\nContent-Type: ${type}\r\n\r\n`, value, "\r\n"];
  });
  return [...parts, `--${boundary}--\r\n`].map((part) => (typeof part === "string" ? encodeUtf8(part) : part));
}

/** The parameters of a header, by name in lower case. The first of a name counts. */
export function parametersOf(header: string): Map<string, string> {
  const found = [...header.matchAll(/;[ \t]*([\w*-]+)=(?:"([^"]*)"|([^;\s]*))/g)].reverse();
  return new Map(found.map(([, name = "", quoted, plain = ""]) => [name.toLowerCase(), quoted ?? plain]));
}

function malformed(reason: string): never {
  throw new TypeError(`The body is not multipart/form-data: ${reason}.`);
}

export function decodeMultipart(bytes: Uint8Array, boundary: string | undefined): FormData {
  if (!boundary) malformed("its type names no boundary");
  const [, ...parts] = `\r\n${decodeLatin1(bytes)}`.split(`\r\n--${boundary}`);
  if (!parts.pop()?.startsWith("--")) malformed("it is cut short");
  const form = new FormData();
  for (const part of parts) {
    const headEnd = part.indexOf("\r\n\r\n");
    if (headEnd < 0 || !/^[ \t]*\r\n/.test(part)) malformed("a part has no header");
    const head = part.slice(0, headEnd);
    const parameters = parametersOf(/\r\ncontent-disposition:[ \t]*form-data(.*)/i.exec(head)?.[1] ?? "");
    const name = unescape(parameters.get("name") ?? malformed("a part has no name"));
    const fileName = parameters.get("filename");
    const content = encodeLatin1(part.slice(headEnd + 4));
    const type = /\r\ncontent-type:(.*)/i.exec(head)?.[1]?.trim() ?? "text/plain";
    form.append(
      name,
      fileName === undefined ? decodeUtf8Lossy(content) : new File([content], unescape(fileName), { type }),
    );
  }
  return form;
}
