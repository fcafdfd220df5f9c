// How a device shows that a name is its own (RFC 8555 §8).
import { LichenError } from "../base/errors.ts";
import { encodeLatin1, printable, quote } from "../base/text.ts";
import { digest, sha256 } from "../crypto/hashes/hashes.ts";
import { routes } from "../http/routes.ts";
import { serveHttp } from "../http/server.ts";
import { base64Url } from "./acme-session.ts";
import type { EnrolPlatform } from "./protocol.ts";

/** Adds or removes a TXT record. It resolves once the name's servers answer by it. */
export type DnsHook = (action: "add" | "remove", name: string, value: string) => Promise<void>;

export interface Prover {
  readonly type: "http-01" | "dns-01";
  /** Returns what takes the proof down again. */
  publish(host: string, token: string, keyAuthorization: string): Promise<() => Promise<void>>;
}

/** §8.3. */
export function proveByHttp(platform: EnrolPlatform, listen: string): Prover {
  return {
    type: "http-01",
    async publish(_host, token, body) {
      const site = routes({ [`GET /.well-known/acme-challenge/${token}`]: () => ({ body }) });
      const server = await serveHttp(platform, listen, site, { keepAlive: false, maxBodyBytes: 0 });
      return () => server.close();
    },
  };
}

/** §8.4. */
export function proveByDns(platform: EnrolPlatform, hook: DnsHook): Prover {
  return {
    type: "dns-01",
    async publish(host, _token, keyAuthorization) {
      const [name, value] = [
        `_acme-challenge.${host}`,
        base64Url(digest(platform, sha256, encodeLatin1(keyAuthorization))),
      ];
      await hook("add", name, value);
      return () => hook("remove", name, value);
    },
  };
}

export function hookProgram({ process }: EnrolPlatform, program: string): DnsHook {
  const system = process?.system;
  if (!system)
    throw new LichenError("unavailable", "This target runs no other programs, so its DNS hook must be a function.");
  return async (...args) => {
    const { ok, output } = await system.run(program, args);
    if (!ok) throw new LichenError("io-failed", `The DNS hook ${quote(program)} failed: ${printable(output.trim())}`);
  };
}
