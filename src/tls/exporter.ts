import { NO_BYTES } from "../base/bytes.ts";
import { LichenError } from "../base/errors.ts";
import { digest } from "../crypto/hashes/hashes.ts";
import type { TlsConnection } from "./options.ts";

export interface KeyingMaterialOptions {
  /** Says what the material is for: up to 249 characters of printable ASCII. */
  readonly label: string;
  /** None is the same as an empty one. */
  readonly context?: Uint8Array;
  /** In bytes, up to 8,160. */
  readonly length: number;
}

/** What HKDF can give with SHA-256. */
const MAX_LENGTH = 255 * 32;

/** A secret that both ends of this connection, and nobody else, can derive (RFC 8446 §7.5). TLS 1.3 only. */
export function exportKeyingMaterial(
  connection: TlsConnection,
  { label, context = NO_BYTES, length }: KeyingMaterialOptions,
): Uint8Array {
  const { withExporter } = connection;
  if (!withExporter) throw new LichenError("unsupported", "Only a TLS 1.3 connection can export keying material.");
  if (!/^[ -~]{1,249}$/.test(label) || !Number.isInteger(length) || length < 1 || length > MAX_LENGTH) {
    const rule = `a label of 1 to 249 printable ASCII characters, and a length from 1 to ${MAX_LENGTH}`;
    throw new LichenError("invalid-argument", `Keying material needs ${rule}.`);
  }
  return withExporter((schedule, secret) => {
    const hashOf = (bytes: Uint8Array): Uint8Array => digest(schedule.platform, schedule.suite.hash, bytes);
    return schedule.expand(schedule.expand(secret, label, hashOf(NO_BYTES)), "exporter", hashOf(context), length);
  });
}
