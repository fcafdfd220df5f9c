import { NO_BYTES } from "../base/bytes.ts";
import { LichenError } from "../base/errors.ts";
import { quote } from "../base/text.ts";
import { checkSize } from "../crypto/ciphers/cipher.ts";
import { digest } from "../crypto/hashes/hashes.ts";
import type { TlsConnection } from "./options.ts";
import type { Schedule } from "./v13/schedule.ts";
import { vector } from "./wire.ts";

export interface KeyingMaterialOptions {
  /** Says what the material is for: up to 249 characters of printable ASCII. */
  readonly label: string;
  /** In TLS 1.3 none is the same as an empty one. Before it the two differ. */
  readonly context?: Uint8Array;
  /** In bytes, up to 8,160. */
  readonly length: number;
}

/** What HKDF can give with SHA-256. */
const MAX_LENGTH = 255 * 32;

/** RFC 5705 §6: under these labels the PRF gives the connection's own secrets. */
const RESERVED_LABEL = /^(?:(?:client|server) finished|(?:extended )?master secret|key expansion)/;

/** RFC 8446 §7.5. */
function export13(schedule: Schedule, secret: Uint8Array, options: KeyingMaterialOptions): Uint8Array {
  const { label, context = NO_BYTES, length } = options;
  const hashOf = (bytes: Uint8Array): Uint8Array => digest(schedule.platform, schedule.suite.hash, bytes);
  return schedule.expand(schedule.expand(secret, label, hashOf(NO_BYTES)), "exporter", hashOf(context), length);
}

/** A secret that both ends of this connection, and nobody else, can derive (RFC 8446 §7.5, RFC 5705 §4). */
export function exportKeyingMaterial(connection: TlsConnection, options: KeyingMaterialOptions): Uint8Array {
  const [{ withExporter }, { label, context, length }] = [connection, options];
  if (!withExporter) {
    const reason = "this connection lacks the extended master secret (RFC 7627), so a third party could share it";
    throw new LichenError("unsupported", `No keying material can be exported: ${reason}.`);
  }
  if (!/^[ -~]{1,249}$/.test(label) || !Number.isInteger(length) || length < 1 || length > MAX_LENGTH) {
    const rule = `a label of 1 to 249 printable ASCII characters, and a length from 1 to ${MAX_LENGTH}`;
    throw new LichenError("invalid-argument", `Keying material needs ${rule}.`);
  }
  return withExporter((exporter) => {
    if ("schedule" in exporter) return export13(exporter.schedule, exporter.secret, options);
    if (RESERVED_LABEL.test(label))
      throw new LichenError("invalid-argument", `TLS itself uses the label ${quote(label)}.`);
    if (context) checkSize("context", context, 0, 0xffff);
    return exporter.prf(label, context ? vector(2, context) : NO_BYTES, length);
  });
}
