// Sends a service's log to a collector: the messages of RFC 5424, over TLS as in RFC 5425.
import type { Address } from "../../base/address.ts";
import { concatBytes, joinBytes } from "../../base/bytes.ts";
import { LichenError } from "../../base/errors.ts";
import { encodeLatin1, encodeUtf8, isAscii } from "../../base/text.ts";
import type { SlotPlatform } from "../../deploy/layout.ts";
import { isCount, loadRecord, saveRecord } from "../../deploy/records.ts";
import { addressOf } from "../../net/dial.ts";
import { withIdleTimeout } from "../../net/progress.ts";
import { dialTls } from "../../tls/dial.ts";
import type { TlsPlatform } from "../../tls/options.ts";
import type { LinkOptions } from "../reports/report.ts";
import { type LogLine, type LogPosition, readLog } from "./log.ts";

/** RFC 5425 §4.1. */
const PORT = 6514;
const SENT = "syslog.json";
const TIMEOUT_MS = 30_000;

/** RFC 5424 §6.2.1: the facility of system daemons, with the severities "informational" and "notice". */
const PRIORITIES = { program: 3 * 8 + 6, agent: 3 * 8 + 5, supervisor: 3 * 8 + 5 };

export const syslogAddress = (text: string): Address => addressOf(text.replace(/^tls:\/\//i, ""), PORT);

/** The length in front (RFC 5425 §4.3) keeps any text from starting a message of its own. */
function frameOf(id: string, { time, source, text }: LogLine): Uint8Array {
  // RFC 5424 §6.4: UTF-8 is announced by a byte-order mark.
  const message = encodeUtf8(
    `<${PRIORITIES[source]}>1 ${time} ${id} ${source} - - - ${isAscii(text) ? "" : "\ufeff"}${text}`,
  );
  return concatBytes(encodeLatin1(`${message.length} `), message);
}

/** Sends the lines that it has not sent before, and returns their count. After a cut, some may be sent twice. */
export async function forwardLog(
  platform: SlotPlatform & TlsPlatform,
  collector: string,
  { id, tls, proxy, signal }: LinkOptions & { readonly id: string },
): Promise<number> {
  const { file, offset } = await loadRecord<LogPosition>(platform, SENT);
  const { lines, end } = await readLog(platform, isCount(file) && isCount(offset) ? { file, offset } : undefined);
  if (lines.length === 0) return 0;
  const connection = await dialTls(platform, syslogAddress(collector), { ...tls, proxy, signal });
  const stream = withIdleTimeout(platform.clock, connection, TIMEOUT_MS);
  try {
    await stream.write(joinBytes(lines.map((line) => frameOf(id, line))));
    // Syslog has no acknowledgement. The nearest thing is that the collector answers our closing with its own (§4.4).
    await stream.end();
    if (await stream.read())
      throw new LichenError("protocol-violation", "The peer answers, so it is no syslog collector.");
  } finally {
    await stream.close();
  }
  await saveRecord(platform, SENT, end);
  return lines.length;
}
