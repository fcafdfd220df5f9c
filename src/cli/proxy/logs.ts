// What the proxy's two logs say.
import { encodeUtf8, printable, quote } from "../../base/text.ts";
import { formatTime } from "../../base/time.ts";
import { joinPath } from "../../files/paths.ts";
import type { Platform } from "../../hal/platform.ts";
import type { ProxyValues } from "../../proxy/config/settings.ts";
import { type AccessRecord, LOG_LEVELS, type LogLevel, type ProxyEvents } from "../../proxy/events.ts";
import { parseChoice, parseInteger } from "../../settings/flags.ts";
import { inputError } from "../../settings/io.ts";
import { appendToLog, createLineQueue, type LineQueue } from "./log-file.ts";

export interface Logs extends ProxyEvents {
  readonly onMessage: (level: LogLevel, message: string) => void;
  drained(): Promise<void>;
}

/** As name=value, with quotes wherever a value could pass for more than one. */
function formatFields(fields: Readonly<Record<string, string | number | undefined>>): string {
  const format = (value: string): string =>
    /^[\w.:/[\]-]+$/.test(value) ? value : quote(value.replace(/["\\]/g, "\\$&"));
  return Object.entries(fields)
    .flatMap(([name, value]) => (value === undefined ? [] : `${name}=${format(String(value))}`))
    .join(" ");
}

function formatAccess({ tunnel, peer, inboundTls, outboundTls, ...record }: AccessRecord): string {
  return formatFields({
    tunnel,
    peer,
    name: inboundTls?.serverName,
    version: inboundTls?.version,
    suite: inboundTls?.suite,
    client: inboundTls?.peer?.chain[0]?.subject.toString(),
    "out-version": outboundTls?.version,
    "out-suite": outboundTls?.suite,
    received: record.bytesFromClient,
    sent: record.bytesToClient,
    ms: record.durationMs,
    status: record.httpStatuses?.join("/"),
    error: record.error,
  });
}

/** Under inetd standard error is the connection itself, so `avoidsStderr` sends the logs to the state folder. */
export async function openLogs(
  platform: Platform,
  values: ProxyValues,
  avoidsStderr: boolean,
  worker?: number,
): Promise<Logs> {
  const { files, process, clock } = platform;
  const threshold = LOG_LEVELS.indexOf(parseChoice("log-level", values["log-level"], LOG_LEVELS) ?? "info");
  const rotation = {
    maxBytes: parseInteger("log-size", values["log-size"], 256) ?? 1024 * 1024,
    keep: parseInteger("log-files", values["log-files"], 0, 100) ?? 3,
  };
  const queues = new Map<string | undefined, LineQueue>();

  async function open(kind: "access" | "error"): Promise<(level: LogLevel, text: string) => void> {
    const named =
      values[`${kind}-log`] ?? (avoidsStderr ? joinPath(files, platform.stateFolder, `proxy-${kind}.log`) : undefined);
    // Workers cannot append to one file safely.
    const path = worker === undefined ? named : named?.replace(/(\.\w+)?$/, `-${worker}$&`);
    const write = (lines: readonly string[]): Promise<void> =>
      path === undefined ? process.stderr.write(encodeUtf8(lines.join(""))) : appendToLog(files, path, lines, rotation);
    // A log that the user named and that cannot be written is a mistake to hear of now.
    if (values[`${kind}-log`] !== undefined)
      await write([""]).catch((error: unknown) => Promise.reject(inputError(path!, error) as Error));
    const queue = queues.get(path) ?? createLineQueue(write);
    queues.set(path, queue);
    return (level, text) => {
      if (LOG_LEVELS.indexOf(level) <= threshold) queue.add(`${formatTime(clock.now())} ${level} ${text}`);
    };
  }

  const [access, errors] = [await open("access"), await open("error")];
  return {
    onAccess: threshold < LOG_LEVELS.indexOf("info") ? undefined : (record) => access("info", formatAccess(record)),
    onRequest:
      threshold < LOG_LEVELS.indexOf("debug")
        ? undefined
        : ({ line, ...who }) => access("debug", formatFields({ ...who, request: line })),
    onMessage: (level, message) => errors(level, printable(message)),
    drained: async () => void (await Promise.all([...queues.values()].map((queue) => queue.drained()))),
  };
}
