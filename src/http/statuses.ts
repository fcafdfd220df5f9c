// What a server says when it has nothing else to say.

import { concatBytes } from "../base/bytes.ts";
import { isLichenError } from "../base/errors.ts";
import { encodeLatin1 } from "../base/text.ts";
import { type Field, writeResponseHead } from "./head.ts";

const REASONS: Readonly<Record<number, string>> = {
  100: "Continue",
  101: "Switching Protocols",
  200: "OK",
  201: "Created",
  202: "Accepted",
  204: "No Content",
  206: "Partial Content",
  304: "Not Modified",
  400: "Bad Request",
  401: "Unauthorized",
  403: "Forbidden",
  404: "Not Found",
  405: "Method Not Allowed",
  413: "Content Too Large",
  414: "URI Too Long",
  500: "Internal Server Error",
  502: "Bad Gateway",
  503: "Service Unavailable",
};

/** RFC 9112 §4: a reason may be empty. */
export function statusHead(status: number, fields: readonly Field[]): Uint8Array {
  return writeResponseHead({ version: "1.1", status, reason: REASONS[status] ?? "", fields });
}

/** A whole response that ends its connection. */
export function errorResponse(status: number, more: readonly Field[] = []): Uint8Array {
  const text = `${REASONS[status]}\n`;
  const fields: Field[] = [
    ...more,
    ["Content-Type", "text/plain"],
    ["Content-Length", String(text.length)],
    ["Connection", "close"],
  ];
  return concatBytes(statusHead(status, fields), encodeLatin1(text));
}

/** The status for a request whose reading failed. Undefined if the fault is the connection's. */
export function refusalFor(error: unknown): number | undefined {
  if (!isLichenError(error, "protocol-violation", "limit-exceeded", "unsupported") || error.details.alert)
    return undefined;
  return error.details.isLongTarget ? 414 : 400;
}
