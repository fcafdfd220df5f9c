// Mozilla's roots, with what each is trusted for.

import { decodeBase64, encodeBase64 } from "../base/base64.ts";
import { Certificate, type RootTrust } from "./certificate.ts";
import { ROOTS as EMAIL_ROOTS } from "./email-roots.generated.ts";
import type { CertificateIndex } from "./pool.ts";
import { ROOTS as SERVER_ROOTS } from "./server-roots.generated.ts";

/** By the base64 of their subject's DER. */
export type RootList = Readonly<Record<string, readonly (RootTrust & { readonly der: string })[]>>;

function parse({ der, ...rootTrust }: RootList[string][number]): Certificate {
  return Object.assign(new Certificate(decodeBase64(der)), { rootTrust });
}

/** Parses only the roots that are asked for. Public CAs must copy an issuer's name byte for byte, so that is the key. */
export function indexBuiltInRoots(): CertificateIndex {
  const parsed = new Map<string, Certificate[]>();
  return {
    withSubject(name) {
      const subject = encodeBase64(name.der);
      const roots =
        parsed.get(subject) ?? [SERVER_ROOTS, EMAIL_ROOTS].flatMap((list) => list[subject] ?? []).map(parse);
      parsed.set(subject, roots);
      return roots;
    },
  };
}

/**
 * Those for one purpose, "server" by default, for a caller who wants to trust these and more. Each keeps its purposes
 * and dates. It is slow on a device.
 */
export function builtInRoots({ purpose = "server" }: { readonly purpose?: "server" | "email" } = {}): Certificate[] {
  const all = [...Object.values(SERVER_ROOTS), ...Object.values(EMAIL_ROOTS)].flat();
  return all.filter((root) => root[purpose]).map(parse);
}
