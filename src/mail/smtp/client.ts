import { ignoreError } from "../../base/errors.ts";
import type { Content } from "../../base/streams.ts";
import { SECOND } from "../../base/time.ts";
import type { TlsPlatform } from "../../tls/options.ts";
import { MailConnection } from "../link/connection.ts";
import type { ConnectOptions, MailClient } from "../link/options.ts";
import { send, type SendOptions, type SendResult } from "./send.ts";
import { SmtpSession } from "./session.ts";

export interface SmtpOptions extends ConnectOptions {
  /** What the device calls itself in EHLO. The default is "[127.0.0.1]". */
  readonly clientName?: string;
}

export interface SmtpClient extends MailClient {
  /** Sends the message without its Bcc header. If the stream fails, nothing is delivered. */
  send(message: Content, options?: SendOptions): Promise<SendResult>;
  /** Says goodbye, and closes. It never fails. */
  disconnect(): Promise<void>;
}

/** How long a failure to connect waits for the server's goodbye. */
const GOODBYE_MS = 2 * SECOND;

function clientOver(session: SmtpSession): SmtpClient {
  const { link } = session;
  const noop = (): Promise<void> => link.inTurn(() => session.expect("NOOP", "NOOP"));
  return {
    get state() {
      return link.state;
    },
    get capabilities() {
      return session.capabilities;
    },
    get loginMethods() {
      return session.loginMethods;
    },
    login: (login) => link.inTurn(() => session.login(login)),
    noop,
    keepAlive: noop,
    send: (message, sending = {}) => send(session, message, sending),
    async disconnect() {
      await link.inTurn(() => session.quit()).catch(ignoreError);
      await link.close();
    },
    close: () => link.close(),
  };
}

export function connectSmtp(platform: TlsPlatform, options: SmtpOptions): Promise<SmtpClient> {
  return MailConnection.open(
    platform,
    { name: "SMTP", ports: { tls: 465, starttls: 587, none: 25 } },
    options,
    async (link) => {
      const session = new SmtpSession(link);
      const client = clientOver(session);
      try {
        await session.start(options.clientName ?? "[127.0.0.1]");
        if (options.login) await client.login(options.login);
        return client;
      } catch (error) {
        link.timeoutMs = Math.min(link.timeoutMs, GOODBYE_MS);
        await session.quit();
        throw error;
      }
    },
  );
}
