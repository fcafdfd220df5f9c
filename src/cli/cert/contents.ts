// Whatever certificates and keys a file holds.
import { readPem } from "../../asn1/pem.ts";
import { readPrivateKey } from "../../crypto/keys/key-files.ts";
import type { Platform } from "../../hal/platform.ts";
import { createCredential } from "../../x509/chain.ts";
import { identifyFile } from "../../x509/identify.ts";
import { isPkcs12, type Pkcs12Contents, readPkcs12 } from "../../x509/pkcs12/read.ts";
import { readCertificates } from "../../x509/read.ts";
import { bestEntriesCalled } from "../../x509/store/find.ts";
import {
  keyOptionsFor,
  parseStoreReference,
  type PasswordFlags,
  readAnyCertificates,
  readCredential,
} from "../../settings/credentials.ts";
import { printMessage, readInput } from "../../settings/io.ts";

export interface Contents extends Pkcs12Contents {
  readonly hasPrivateKey: boolean;
}

/** With `keys: false`, a PEM key is noticed but not opened, so it needs no password. */
export async function readContents(
  platform: Platform,
  source: string,
  flags: PasswordFlags & { readonly key?: string },
  { keys = true } = {},
): Promise<Contents> {
  const reference = parseStoreReference(source);
  const isStoredKey =
    reference && (await bestEntriesCalled(platform, reference.store, reference.name))[0]!.key.length > 0;
  if (flags.key !== undefined || isStoredKey) {
    const credential = await readCredential(platform, { cert: source, key: flags.key }, flags);
    return { credentials: [credential], certificates: credential.chain, keys: [credential.key], hasPrivateKey: true };
  }
  const keyless = { credentials: [], keys: [], hasPrivateKey: false };
  if (reference) return { ...keyless, certificates: await readAnyCertificates(platform, source, flags) };

  const options = await keyOptionsFor(platform, source, flags);
  const onUnusable = ({ message }: Error): void =>
    void printMessage(platform, `${source}: An entry is left out. ${message}`);
  return readInput(platform, source, async (bytes) => {
    if (isPkcs12(bytes)) {
      const pfx = await readPkcs12(platform, bytes, options);
      return { ...pfx, hasPrivateKey: pfx.keys.length > 0 };
    }
    const labels = readPem(bytes).map(({ label }) => label);
    const isKeyAlone = keys && !labels.includes("CERTIFICATE") && identifyFile(bytes).endsWith("private key");
    const hasPrivateKey = isKeyAlone || labels.some((label) => label.endsWith("PRIVATE KEY"));
    const certificates = isKeyAlone ? [] : readCertificates(bytes, { onUnusable });
    if (!keys || !hasPrivateKey) return { ...keyless, certificates, hasPrivateKey };
    const key = await readPrivateKey(platform, bytes, options);
    return {
      credentials: isKeyAlone ? [] : [createCredential(key, certificates)],
      certificates,
      keys: [key],
      hasPrivateKey,
    };
  });
}
