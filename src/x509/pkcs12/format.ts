// What reading and writing PKCS #12 (RFC 7292) share.
import type { SecretPlatform } from "../../crypto/hashes/hashes.ts";
import { hmac } from "../../crypto/hashes/hmac.ts";
import { pkcs12Kdf, type Pkcs12KdfOptions } from "../../crypto/hashes/pkcs12-kdf.ts";

export const DATA = "1.2.840.113549.1.7.1";
export const ENCRYPTED_DATA = "1.2.840.113549.1.7.6";
export const PBMAC1 = "1.2.840.113549.1.5.14";
export const KEY_BAG = "1.2.840.113549.1.12.10.1.1";
export const SHROUDED_KEY_BAG = "1.2.840.113549.1.12.10.1.2";
export const CERTIFICATE_BAG = "1.2.840.113549.1.12.10.1.3";
export const NESTED_BAG = "1.2.840.113549.1.12.10.1.6";
export const X509_CERTIFICATE = "1.2.840.113549.1.9.22.1";
export const FRIENDLY_NAME = "1.2.840.113549.1.9.20";
export const LOCAL_KEY_ID = "1.2.840.113549.1.9.21";

/** §5.1, step 5B. */
export async function computeMac(
  platform: SecretPlatform,
  content: Uint8Array,
  options: Omit<Pkcs12KdfOptions, "purpose" | "length">,
): Promise<Uint8Array> {
  const key = await pkcs12Kdf(platform, { ...options, purpose: "mac", length: options.hash.size });
  return hmac(platform, options.hash, key, content);
}
