// The Encoding Standard's single-byte encodings (§9), by their labels (§4.2).

import { UPPER_HALVES } from "../base/code-pages.ts";
import { CHARSET_TABLES } from "../mail/mime/charset-tables.ts";

/** The labels that are not spelt from a number. */
const NICKNAMES: Readonly<Record<string, RegExp>> = {
  ibm866: /^(cp|ibm|csibm)?866$/,
  "iso-8859-2": /^(csisolatin2|iso-ir-101|l2|latin2)$/,
  "iso-8859-3": /^(csisolatin3|iso-ir-109|l3|latin3)$/,
  "iso-8859-4": /^(csisolatin4|iso-ir-110|l4|latin4)$/,
  "iso-8859-5": /^((csisolatin)?cyrillic|iso-ir-144)$/,
  "iso-8859-6": /^((csisolatin)?arabic|asmo-708|(csiso88596|iso-8859-6-)[ei]|ecma-114|iso-ir-127)$/,
  "iso-8859-7": /^((csisolatin)?greek|ecma-118|elot_928|greek8|iso-ir-126|sun_eu_greek)$/,
  "iso-8859-8": /^((csisolatin)?hebrew|(csiso88598|iso-8859-8-)e|iso-ir-138|visual)$/,
  "iso-8859-8-i": /^((csiso88598|iso-8859-8-)i|logical)$/,
  "iso-8859-10": /^(csisolatin6|iso-ir-157|l6|latin6)$/,
  "iso-8859-15": /^(csisolatin9|l9)$/,
  "koi8-r": /^(cskoi8r|koi|koi8|koi8[-_]r)$/,
  "koi8-u": /^koi8-r?u$/,
  macintosh: /^((cs)?macintosh|mac|x-mac-roman)$/,
  "windows-874": /^((dos|windows)-874|iso-?8859-?11|tis-620)$/,
  "windows-1252": /^(ansi_x3\.4-1968|(us-)?ascii|(cp|ibm)819|(csiso)?latin1|l1|iso-ir-100|iso[-_]?8859-?1(:1987)?)$/,
  "windows-1254": /^((csiso)?latin5|l5|iso-ir-148|iso[-_]?8859-?9(:1989)?)$/,
  "x-mac-cyrillic": /^x-mac-(cyrillic|ukrainian)$/,
};

function nameOf(label: string): string | undefined {
  const [, page] = /^(?:windows-|cp|x-cp)(125[0-8])$/.exec(label) ?? [];
  const [, part] = /^iso[-_]?8859-?([2-8]|1[03-6])(?::198[78])?$/.exec(label) ?? [];
  return page
    ? `windows-${page}`
    : part
      ? `iso-8859-${part}`
      : Object.keys(NICKNAMES).find((name) => NICKNAMES[name]?.test(label));
}

/** `characterOf` takes a byte from 128 up, and gives U+FFFD for one that means nothing. */
export function singleByteEncoding(
  label: string,
): { name: string; characterOf(this: void, byte: string): string } | undefined {
  const name = nameOf(label);
  const tables: Readonly<Record<string, string | undefined>> = { ...UPPER_HALVES, ...CHARSET_TABLES };
  const table = name && tables[name.replace(/^(windows|ibm)/, "cp").replace(/^x-|-i$|-/g, "")];
  if (!name || !table) return undefined;
  function characterOf(byte: string): string {
    const character = table?.[byte.charCodeAt(0) - 256 + table.length] ?? byte;
    // Windows leaves gaps where Latin-1 has control codes, and the standard fills them with those.
    return character === "\ufffd" && byte < "\xa0" ? byte : character;
  }
  return { name, characterOf };
}
