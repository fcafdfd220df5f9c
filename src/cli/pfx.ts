import { affordableIterations } from "../crypto/keys/password-encryption.ts";
import type { Platform } from "../hal/platform.ts";
import { printMessage } from "../settings/io.ts";
import type { Credential } from "../x509/credential.ts";
import { encodePkcs12, type EncodePkcs12Options } from "../x509/pkcs12/write.ts";
import { createProgressLine } from "./progress.ts";

/** Shows progress, and says so where the platform's speed has lowered the work factor. */
export async function encodePfx(
  platform: Platform,
  credential: Credential,
  options: EncodePkcs12Options,
): Promise<Uint8Array> {
  if (!platform.nativeCrypto?.pbkdf2 && !options.profile && options.iterations === undefined) {
    const count = affordableIterations(platform);
    await printMessage(
      platform,
      `On this device the PFX gets ${count} iterations. Use a long password, or --iterations.`,
    );
  }
  const line = createProgressLine(platform);
  return encodePkcs12(platform, credential, {
    ...options,
    onProgress: ({ fraction, iterations }) =>
      line.show(() => `${iterations} iterations, ${Math.floor(100 * fraction)}%`),
  }).finally(line.clear);
}
