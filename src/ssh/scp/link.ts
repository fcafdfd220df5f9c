// The near end of SCP. It has no specification but OpenSSH's behaviour: each line, and each file, gets a verdict.

import { concatBytes, NO_BYTES } from "../../base/bytes.ts";
import { ignoreError, isLichenError, LichenError } from "../../base/errors.ts";
import { readAll, type Source } from "../../base/streams.ts";
import { decodeUtf8Lossy, encodeUtf8, printable, quote, tryDecodeUtf8 } from "../../base/text.ts";
import type { WaitOptions } from "../../base/wait.ts";
import { unnameable } from "../../files/errors.ts";
import type { Platform } from "../../hal/platform.ts";
import { Conversation } from "../../net/conversation.ts";
import type { ChannelStream } from "../channel.ts";
import type { SshClient } from "../client/options.ts";
import { shellQuote } from "../client/sessions.ts";

const MAX_ERROR_BYTES = 1024;
const MAX_COMPLAINT_LENGTH = 1024;
const [ACCEPTED, WARNING, FATAL] = [0, 1, 2];

export type ScpPlatform = Pick<Platform, "files" | "clock" | "random">;

/** One word for the remote shell, which scp cannot take for an option. With `hasMask`, its last name may hold * and ?. */
export function remoteWord(path: string, hasMask = false): string {
  if (/[\r\n\0]/.test(path))
    throw new LichenError("invalid-path", `SCP cannot name ${quote(path)}: it has a line break or a NUL.`);
  const safe = path.startsWith("-") || (hasMask && /^[*?]/.test(path)) || path === "" ? `./${path}` : path;
  const maskStart = hasMask ? safe.lastIndexOf("/") + 1 : safe.length;
  const mask = safe.slice(maskStart).replace(/[^*?]+/g, shellQuote);
  return (maskStart > 0 ? shellQuote(safe.slice(0, maskStart)) : "") + mask;
}

function complaint(text: string): LichenError {
  const code = /no such file/i.test(text)
    ? "not-found"
    : /permission denied/i.test(text)
      ? "permission-denied"
      : /no space/i.test(text)
        ? "disk-full"
        : "refused-by-peer";
  return new LichenError(code, `The server's scp said ${quote(text.slice(0, MAX_COMPLAINT_LENGTH))}.`, {
    details: { reply: text },
  });
}

export function violation(what: string): LichenError {
  return new LichenError("protocol-violation", `The server's scp ${what}.`);
}

export class ScpLink {
  readonly talk: Conversation;

  constructor(talk: Conversation) {
    this.talk = talk;
  }

  agree(): Promise<void> {
    return this.talk.write(Uint8Array.of(ACCEPTED));
  }

  /** The next line, or the error that came in its place. */
  async readRecord(): Promise<string | LichenError> {
    const bytes = (await this.talk.input.readRawLine(16_384))?.subarray(0, -1) ?? NO_BYTES;
    if (bytes[0] === WARNING || bytes[0] === FATAL) return complaint(decodeUtf8Lossy(bytes.subarray(1)));
    return tryDecodeUtf8(bytes) ?? Promise.reject(unnameable(decodeUtf8Lossy(bytes)));
  }

  /** Throws the server's complaint, if it has one. */
  async expectVerdict(): Promise<void> {
    if ((await this.talk.input.peek(1))[0] === ACCEPTED) return void (await this.talk.readExactly(1));
    const record = await this.readRecord();
    throw typeof record === "string" ? violation(`did not start: the shell printed ${quote(record)}`) : record;
  }

  async announce(record: string): Promise<void> {
    await this.send(encodeUtf8(`${record}\n`));
    await this.expectVerdict();
  }

  /** A server that has left may have said why. */
  async send(bytes: Uint8Array): Promise<void> {
    try {
      await this.talk.write(bytes);
    } catch (error) {
      if (isLichenError(error, "connection-lost")) await this.expectVerdict();
      throw error;
    }
  }
}

/** The start of it. All is read, or the command would stall. */
async function readErrorOutput(stderr: Source): Promise<string> {
  let kept = NO_BYTES;
  for await (const chunk of readAll(stderr)) kept = concatBytes(kept, chunk.subarray(0, MAX_ERROR_BYTES - kept.length));
  return decodeUtf8Lossy(kept).trim();
}

/** Runs `scp ARGUMENTS` on the server. The work counts only if that ends well too. */
export async function withScp<T>(
  { clock }: ScpPlatform,
  client: SshClient,
  args: string,
  { signal, timeoutMs }: WaitOptions,
  work: (link: ScpLink) => Promise<T>,
): Promise<T> {
  const session = await client.exec(`scp ${args}`, { signal, timeoutMs });
  const talk = new Conversation({ clock }, session, { signal, timeoutMs, peer: "the server's scp" });
  const stopListening = (session as ChannelStream).onLongPacket?.(() => talk.progress.note());
  const errorOutput = readErrorOutput(session.stderr).catch(() => "");
  async function checkExit(): Promise<void> {
    const { status = 0, signal: killer } = await talk.progress.wait("waiting for the server's scp to end", signal, () =>
      session.exit(),
    );
    if (status === 0 && killer === undefined) return;
    const said = await errorOutput;
    const message = `The server's scp ended with ${printable(`${killer ?? status}`)}${said ? `: ${quote(said)}` : ""}.`;
    throw new LichenError("refused-by-peer", message, { details: { status: killer ?? status } });
  }
  try {
    const result = await work(new ScpLink(talk));
    // A sender may have gone already.
    await talk.end().catch(ignoreError);
    await checkExit();
    return result;
  } catch (error) {
    // A server with no scp only closes the stream, and says why on the side.
    if (isLichenError(error, "connection-lost", "closed")) await checkExit();
    throw error;
  } finally {
    stopListening?.();
    await talk.close();
  }
}
