// FTP has one code, 550, for nearly all that can be wrong with a path. Its words often tell more.

import type { ErrorCode, LichenError } from "../base/errors.ts";
import { quote } from "../base/text.ts";
import type { PathTraits } from "../files/paths.ts";
import type { Control } from "./control.ts";
import { type Reply, textOf } from "./replies.ts";

export const PATHS: PathTraits = {
  // Windows servers refuse to rename onto a file, and no server says beforehand.
  traits: { separator: "/", caseSensitive: true, renameReplaces: false },
};

function codeOf({ code }: Reply, text: string): ErrorCode {
  if (code === 425 || code === 426) return "connection-lost";
  if (code === 452 || code === 552 || /no space|disk full|quota/i.test(text)) return "disk-full";
  if (/no such|not found|not exist|cannot find/i.test(text)) return "not-found";
  if (/not empty/i.test(text)) return "not-empty";
  if ([530, 532, 550, 553].includes(code)) return "permission-denied";
  return code === 450 || code === 451 ? "io-failed" : "refused-by-peer";
}

/** `action` completes "The FTP server refused to ...". */
export function storageRefusal(
  control: Control,
  action: string,
  path: string,
  reply: Reply,
  code = codeOf(reply, textOf(reply)),
): LichenError {
  return control.refusal(`to ${action} ${quote(path)}`, reply, code, { path });
}
