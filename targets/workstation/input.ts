// A workstation can afford to read its input whole.
import { DerReader } from "../../src/asn1/der-reader.ts";
import { StreamReader } from "../../src/base/stream-reader.ts";
import { collect, sourceOf } from "../../src/base/streams.ts";
import { quote } from "../../src/base/text.ts";
import { readInput, streamInput } from "../../src/settings/io.ts";
import { MAX_IMAGE_BYTES } from "../../src/deploy/image-reader.ts";
import type { Platform } from "../../src/hal/platform.ts";
import { unarmorCrls } from "../../src/x509/revocation/crl-armor.ts";

export function readWhole(platform: Platform, path: string): Promise<Uint8Array> {
  return collect(streamInput(platform, path), MAX_IMAGE_BYTES, quote(path));
}

/** Each CRL of each file, in DER. */
export async function readCrls(platform: Platform, paths: readonly string[]): Promise<Uint8Array[]> {
  const crls: Uint8Array[] = [];
  for (const path of paths) {
    await readInput(platform, path, async (bytes) => {
      const plain = await collect(unarmorCrls(new StreamReader(sourceOf(bytes), "The CRL")), Infinity);
      for (const reader = new DerReader(plain, "CRL"); reader.peekTag() >= 0;) crls.push(reader.element());
    });
  }
  return crls;
}
