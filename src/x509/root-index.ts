import { decodeBase64, encodeBase64 } from "../base/base64.ts";
import { Certificate, type RootTrust } from "./certificate.ts";
import type { CertificateIndex } from "./pool.ts";

/** By the base64 of their subject's DER. */
export type RootList = Readonly<Record<string, readonly (RootTrust & { readonly der: string })[]>>;

export function parseRoot({ der, ...rootTrust }: RootList[string][number]): Certificate {
  return Object.assign(new Certificate(decodeBase64(der)), { rootTrust });
}

/** Parses only the roots that are asked for. Public CAs must copy an issuer's name byte for byte, so that is the key. */
export function indexRoots(lists: readonly RootList[]): CertificateIndex {
  const parsed = new Map<string, Certificate[]>();
  return {
    withSubject(name) {
      const subject = encodeBase64(name.der);
      const roots = parsed.get(subject) ?? lists.flatMap((list) => list[subject] ?? []).map(parseRoot);
      parsed.set(subject, roots);
      return roots;
    },
  };
}
