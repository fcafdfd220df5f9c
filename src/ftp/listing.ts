// Lines of a listing: MLSD's facts (RFC 3659 §7), and the two forms that LIST has in practice.

import { DAY, utcTime } from "../base/time.ts";
import type { FileKind, FolderEntry } from "../hal/file-system.ts";

/** Its name has one character for each byte. */
export type ListedEntry = Omit<FolderEntry, "isUnnameable">;

const MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split(" ");

/** The kind, the permissions, links, owners and the size, then a date as ls gives it, one space, and the name. */
const UNIX =
  /^([-dlbcpsD])([-rwxsStTlL]{9})[+@.*]? .{0,200}? (\d{1,15}) +(?:([a-z]{3}) +(\d\d?)|(\d\d?) +([a-z]{3})|(\d{4})-(\d\d)-(\d\d)) +(?:(\d\d?):(\d\d)|(\d{4})) (.+)$/is;
const WINDOWS =
  /^(\d\d)-(\d\d)-(\d\d|\d{4}) +(\d\d?):(\d\d) ?([AP]M)? +(?:<(?:DIR|JUNCTION)> {1,10}|(\d[\d,]{0,18}) )(.+)$/is;

/** RFC 3659 §2.3: always UTC. */
export function parseTimeValue(text: string): Date | undefined {
  const fields = /^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)(?:\.\d+)?$/.exec(text)?.slice(1).map(Number);
  const time = fields && utcTime(...(fields as Parameters<typeof utcTime>));
  return time === undefined ? undefined : new Date(time);
}

export const parseSize = (text: string): number | undefined => (/^\d{1,15}$/.test(text) ? Number(text) : undefined);

function kindOfType(type: string): FileKind {
  if (/^os\.unix=s(?:ym)?link/.test(type)) return "link";
  return type === "file" ? "file" : /^[cp]?dir$/.test(type) ? "folder" : "other";
}

/** §7.2. The listed folder itself, and its parent, get the name ".". */
export function parseFacts(line: string): ListedEntry | undefined {
  // A link's type may hold its target, and so a space.
  const [, list, name] = /^(|.*?;) (.+)$/s.exec(line) ?? [];
  if (list === undefined || name === undefined) return undefined;
  const fact = (wanted: string): string => new RegExp(`(?:^|;)${wanted}=([^;]*)`).exec(list.toLowerCase())?.[1] ?? "";
  const [type, mode] = [fact("type") || "file", fact("unix\\.mode")];
  return {
    name: type === "cdir" || type === "pdir" ? "." : name,
    kind: kindOfType(type),
    size: parseSize(fact("size")) ?? 0,
    modified: parseTimeValue(fact("modify")) ?? new Date(0),
    ...(/^[0-7]{3,5}$/.test(mode) && { mode: parseInt(mode, 8) & 0o777 }),
  };
}

/** ls leaves out the year of what is less than half a year old. The server's time zone is not known. */
function latestYearFor(now: number, timeIn: (year: number) => number | undefined): number | undefined {
  const year = new Date(now).getUTCFullYear();
  return [year + 1, year, year - 1].map(timeIn).find((time) => time !== undefined && time < now + 2 * DAY);
}

function parseUnix(line: string, now: number): ListedEntry | undefined {
  const [, letter, permissions = "", size, ...date] = UNIX.exec(line) ?? [];
  const [month1, day1, day2, month2, isoYear, isoMonth, isoDay, hour = 0, minute = 0, year = isoYear, name] = date;
  if (name === undefined) return undefined;
  const month = Number(isoMonth ?? MONTHS.indexOf((month1 ?? month2 ?? "").toLowerCase()) + 1);
  const timeIn = (year: number): number | undefined =>
    utcTime(year, month, Number(day1 ?? day2 ?? isoDay), Number(hour), Number(minute));
  const kind = letter === "-" ? "file" : letter === "d" ? "folder" : letter === "l" ? "link" : "other";
  return {
    name: kind === "link" ? name.replace(/ -> .*/s, "") : name,
    kind,
    size: Number(size),
    modified: new Date((year === undefined ? latestYearFor(now, timeIn) : timeIn(Number(year))) ?? 0),
    mode: parseInt(permissions.replace(/[rwxst]/g, "1").replace(/[^1]/g, "0"), 2),
  };
}

function parseWindows(line: string): ListedEntry | undefined {
  const [, month, day, year = "", hour, minute, half, size, name] = WINDOWS.exec(line) ?? [];
  if (name === undefined) return undefined;
  const fullYear = Number(year) + (year.length > 2 ? 0 : year < "70" ? 2000 : 1900);
  const hours = half === undefined ? Number(hour) : (Number(hour) % 12) + (/p/i.test(half) ? 12 : 0);
  const modified = new Date(utcTime(fullYear, Number(month), Number(day), hours, Number(minute)) ?? 0);
  return { name, kind: size === undefined ? "folder" : "file", size: Number(size?.replaceAll(",", "") ?? 0), modified };
}

export function parseListLine(line: string, now: number): ListedEntry | undefined {
  const entry = parseUnix(line, now) ?? parseWindows(line);
  return entry && { ...entry, isTimeRough: true };
}
