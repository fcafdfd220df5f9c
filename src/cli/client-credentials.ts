// A TLS client's own certificate. The code for keys is large, so it is loaded only when one is needed.
import type { Platform } from "../hal/platform.ts";
import { type Flags, type FlagValues, usageError } from "../settings/flags.ts";
import { PASSWORD_FLAGS } from "../settings/io.ts";
import type { TlsClientOptions } from "../tls/options.ts";

export const CLIENT_CREDENTIAL_FLAGS = {
  cert: {
    value: "FILE",
    help: "The client certificate: PFX, PEM, DER or cert:/my/NAME. By default the store is searched.",
  },
  key: { value: "FILE", help: "Its private key, if that is in a file of its own." },
  ...PASSWORD_FLAGS,
} as const satisfies Flags;

/** For a command whose `--password` is that of a login. */
export const KEY_PASSWORD_FLAG = {
  "cert-password-file": { value: "FILE", help: "The password of a key, if it is not the login's." },
} as const satisfies Flags;

export function keyPasswordFlags(
  flags: FlagValues<typeof KEY_PASSWORD_FLAG & typeof PASSWORD_FLAGS>,
): FlagValues<typeof PASSWORD_FLAGS> {
  const path = flags["cert-password-file"];
  return path === undefined ? flags : { password: undefined, "password-file": path };
}

/** Without `--cert`, a server gets a certificate from the store only by naming its issuer. */
export async function readClientCredentials(
  platform: Platform,
  flags: FlagValues<typeof CLIENT_CREDENTIAL_FLAGS>,
): Promise<TlsClientOptions["credentials"]> {
  if (flags.cert !== undefined)
    return [await (await import("../settings/credentials.ts")).readCredential(platform, flags, flags)];
  if (flags.key !== undefined) throw usageError("--key needs --cert.");
  return async ({ issuers }) =>
    issuers.length === 0
      ? []
      : (await import("../x509/store/credentials.ts")).credentialsFromStore(platform, { issuers });
}
