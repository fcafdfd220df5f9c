// HTML §8.3.
import { decodeBase64, encodeBase64 } from "../base/base64.ts";
import { decodeLatin1, encodeLatin1 } from "../base/text.ts";
import { DOMException } from "./dom-exception.ts";
import { textOf } from "./idl.ts";

export function btoa(data: string): string {
  const text = textOf(data);
  if (/[\u0100-\uffff]/.test(text))
    throw new DOMException("The text has a character beyond Latin-1.", "InvalidCharacterError");
  return encodeBase64(encodeLatin1(text));
}

/** Stricter about padding than `decodeBase64`, and packages use it to tell what is base64 (Infra §7). */
export function atob(data: string): string {
  let text = textOf(data).replace(/[\t\n\f\r ]/g, "");
  if (text.length % 4 === 0) text = text.replace(/==?$/, "");
  if (text.length % 4 === 1 || /[^A-Za-z0-9+/]/.test(text))
    throw new DOMException("The text is not base64.", "InvalidCharacterError");
  return decodeLatin1(decodeBase64(text));
}
