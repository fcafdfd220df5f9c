// The time from a web server's Date header (RFC 9110 §6.6.1), for networks that pass nothing else.
import { LichenError } from "../base/errors.ts";
import { quote } from "../base/text.ts";
import { SECOND, utcTime } from "../base/time.ts";
import { createHttpsClient } from "../https/client.ts";
import { parseUrl } from "../net/url.ts";
import type { Validator } from "../x509/options.ts";
import { ServerCheck } from "./server-check.ts";
import type { TimeSource } from "./source.ts";

const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec";

/** §5.6.7: the one form that a server may send. */
export function parseHttpDate(text: string | undefined): number {
  const [, day, name = "", year, ...clock] =
    /^\w{3}, (\d\d) (\w{3}) (\d{4}) (\d\d):(\d\d):(\d\d) GMT$/.exec(text ?? "") ?? [];
  const [hour, minute, second] = clock.map(Number);
  const time = utcTime(Number(year), MONTHS.split(" ").indexOf(name) + 1, Number(day), hour, minute, second);
  if (time !== undefined) return time;
  const fault = text === undefined ? "sent no Date header" : `sent a Date that is no time: ${quote(text)}`;
  throw new LichenError("protocol-violation", `The server ${fault}.`);
}

/** Any page of an HTTPS server, whatever its status. It is good to a second or so. */
export function httpsTime(url: string): TimeSource {
  const { scheme, href } = parseUrl(url);
  if (scheme !== "https") throw new LichenError("invalid-argument", `${quote(href)} proves nothing. Use https.`);
  return {
    name: href,
    async read(platform, query) {
      const { clock } = platform;
      const check = new ServerCheck(platform, query);
      // The request leaves only after the handshake, which on a slow device takes far longer than the answer.
      let asked = clock.monotonic();
      const validator: Validator = (...args) => check.validator(...args).finally(() => (asked = clock.monotonic()));
      const tls = { trust: query.trust, validator, timeoutMs: query.timeoutMs };
      const client = createHttpsClient(platform, { tls, proxy: query.proxy, maxRedirects: 0 });
      try {
        const { signal, timeoutMs } = query;
        const request = { method: "HEAD", headers: { "Cache-Control": "no-cache" }, signal, timeoutMs };
        const { headers } = await client.request(url, request);
        const halfWay = (clock.monotonic() - asked) / 2;
        // RFC 9111 §5.1: a cache that answers all the same keeps the old date, and says how old it is.
        const age = Number(/^\d{1,9}$/.exec(headers.get("age") ?? "")?.[0] ?? 0) * SECOND;
        const time = parseHttpDate(headers.get("date")) + age + SECOND / 2;
        return await check.confirm({ offsetMs: time - (asked + halfWay), uncertaintyMs: halfWay + SECOND / 2 });
      } finally {
        await client.close();
      }
    },
  };
}
