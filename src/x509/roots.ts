// Mozilla's roots, with what each is trusted for.

import type { Certificate } from "./certificate.ts";
import { parseRoot } from "./root-index.ts";
import { EMAIL_ROOTS, SERVER_ROOTS } from "./root-lists.ts";

/**
 * Those for one purpose, "server" by default, for a caller who wants to trust these and more. Each keeps its purposes
 * and dates. It is slow on a device.
 */
export function builtInRoots({ purpose = "server" }: { readonly purpose?: "server" | "email" } = {}): Certificate[] {
  const all = [...Object.values(SERVER_ROOTS), ...Object.values(EMAIL_ROOTS)].flat();
  return all.filter((root) => root[purpose]).map(parseRoot);
}
