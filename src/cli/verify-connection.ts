import type { Address } from "../base/address.ts";
import { ignoreError, isLichenError, LichenError } from "../base/errors.ts";
import type { Platform } from "../hal/platform.ts";
import { dial } from "../net/dial.ts";
import { connectTls } from "../tls/client.ts";
import type { TlsOptions, TlsInfo } from "../tls/options.ts";
import type { ValidateOptions } from "../x509/options.ts";
import type { ValidationResult } from "../x509/result.ts";
import { validate } from "../x509/validate.ts";

/** Validates what a server presents in a handshake, with what it staples. No data is sent. */
export async function verifyConnection(
  platform: Platform,
  address: Address,
  { proxy, ...tls }: TlsOptions & { readonly serverName?: string; readonly proxy?: string },
  wanted: ValidateOptions,
): Promise<{ result: ValidationResult; info?: TlsInfo }> {
  let result: ValidationResult | undefined;
  let info: TlsInfo | undefined;
  try {
    const connection = await connectTls(platform, await dial(platform, address, { proxy }), {
      ...tls,
      host: wanted.host ?? address.host,
      trust: wanted,
      validator: async (_, leaf, options) =>
        (result = await validate(platform, leaf, { ...options, purpose: wanted.purpose ?? options.purpose })),
    });
    info = connection.info;
    await connection.end().catch(ignoreError);
    await connection.close();
  } catch (error) {
    if (!isLichenError(error, "untrusted-peer") || !result) throw error;
  }
  if (!result) throw new LichenError("untrusted-peer", "The server is anonymous: it has no certificate.");
  return { result, info };
}
