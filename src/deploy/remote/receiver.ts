// A loop in the device's own shell that runs a command only if its checksum holds. Noise must never edit a root command.
//
//   request   # SUM NUMBER COMMAND        A shell that gets it in place of the loop sees a comment.
//   answer    @@NUMBER STATUS BASE64 SUM@@
//   notices   @@NUMBER@@ when a command begins, and @@?@@ for a line that is not sound.
//
// A request that repeats the last number gets the last answer, and is not run again.
import { decodeBase64, encodeBase64 } from "../../base/base64.ts";
import { toHex } from "../../base/bytes.ts";
import { decodeUtf8Lossy, encodeUtf8 } from "../../base/text.ts";
import { digest, sha256 } from "../../crypto/hashes/hashes.ts";
import type { ShellResult } from "./shell.ts";

const SUM_LENGTH = 16;

// Noise could be ^C, ^D or ^S, so the terminal ignores them. Typing "exit", or two idle minutes, gives the shell back.
const RECEIVER = `s=$(stty -g);stty -echo -isig -ixon eof undef
t= p=;echo|read -t 1 x 2>/dev/null&&t='-t 120'
h(){ printf %s "$1"|sha256sum|cut -c-${SUM_LENGTH};}
echo @@?@@
while read -r $t m c l&&[ "$m" != exit ];do
[ -n "$c" ]&&[ "$c" = "$(h "$l")" ]||{ echo @@?@@;continue;}
n=\${l%% *}
[ $n = "$p" ]||{ p=$n;echo @@$n@@@@$n@@;o=$(eval "\${l#* }" 2>&1 </dev/null);r="$n $? ";[ -z "$o" ]||r=$r$(printf %s "$o"|base64|tr -d '\\n');}
echo "@@$r $(h "$r")@@"
done;stty $s`;

export const NEEDED_TOOLS = ["base64", "sha256sum", "cut", "tr", "stty"];

const sumOf = (text: string): string => toHex(digest({}, sha256, encodeUtf8(text))).slice(0, SUM_LENGTH);
const base64Of = (text: string): string => encodeBase64(encodeUtf8(text));

/** The one line that goes unprotected. However it is garbled it holds nothing harmful, and the loop starts only if whole. */
export function bootstrapLine(): string {
  const code = base64Of(RECEIVER);
  return ` L=${code};echo $L|sha256sum|grep -q ^${sumOf(`${code}\n`)}&&(eval "$(echo $L|base64 -d)")\r`;
}

/** For a command with any characters. */
export const opaque = (command: string): string => `eval "$(echo ${base64Of(command)}|base64 -d)"`;

export function requestLine(number: number, command: string): string {
  return `# ${sumOf(`${number} ${command}`)} ${number} ${command}\r`;
}

export type Notice = "garbled" | "begun" | ShellResult;

/** What a line from the device says about request `number`. Kernel messages and echoes say nothing. */
export function readNotice(line: string, number: number): Notice | undefined {
  const [, body, status, output, sum] = new RegExp(`@@(${number} (\\d+) ([\\w+/=]*)) (\\w+)@@`).exec(line) ?? [];
  if (body && sum === sumOf(body)) return { status: Number(status), output: decodeUtf8Lossy(decodeBase64(output!)) };
  if (line.includes(`@@${number}@@`)) return "begun";
  return line.includes("@@?@@") || line.includes(`@@${number} `) ? "garbled" : undefined;
}
