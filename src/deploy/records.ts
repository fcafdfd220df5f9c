// The small JSON files in which a device keeps what it has learnt. One that is damaged or newer counts as none.
import { decodeUtf8Lossy, encodeUtf8 } from "../base/text.ts";
import { replaceFile } from "../files/replace.ts";
import { pathIn, readRecord, type SlotPlatform, unreadable } from "./layout.ts";

/** What JSON gives: any field may be missing, or of another type. */
export type Unchecked<T> = { readonly [Name in keyof T]?: unknown };

export const isCount = (value: unknown): value is number => Number.isSafeInteger(value) && (value as number) >= 0;
export const isSha256 = (value: unknown): value is string => typeof value === "string" && /^[0-9a-f]{64}$/.test(value);
export const isName = (value: unknown): value is string => typeof value === "string" && /^\w[\w.-]{0,63}$/.test(value);
export const isText = (value: unknown): value is string => typeof value === "string";

export function isListOf<T>(value: unknown, isItem: (item: never) => boolean): value is T[] {
  return Array.isArray(value) && value.every((item) => item !== null && isItem(item as never));
}

/** Undefined unless it is an object of format version 1. */
export function parseRecord<T>(bytes: Uint8Array): Unchecked<T> | undefined {
  try {
    const fields = JSON.parse(decodeUtf8Lossy(bytes)) as (Unchecked<T> & { formatVersion?: unknown }) | null;
    return fields?.formatVersion === 1 ? fields : undefined;
  } catch {
    return undefined;
  }
}

export const encodeRecord = (fields: object): Uint8Array =>
  encodeUtf8(`${JSON.stringify({ formatVersion: 1, ...fields })}\n`);

export async function loadRecord<T>(platform: SlotPlatform, name: string): Promise<Unchecked<T>> {
  const bytes = await readRecord(platform, name).catch(unreadable);
  return (bytes && parseRecord<T>(bytes)) ?? {};
}

export function saveRecord(platform: SlotPlatform, name: string, fields: object): Promise<void> {
  return replaceFile(platform, pathIn(platform, name), encodeRecord(fields));
}
