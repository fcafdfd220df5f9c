import { acme } from "../enrol/acme.ts";
import { est } from "../enrol/est.ts";
import type { RenewOptions } from "../enrol/renew.ts";
import { ed448 } from "../settings/ed448.ts";
import { ALLOWANCES } from "../settings/trust.ts";
import { LEGACY_SCEP, lenientScep } from "./scep.ts";

/** All that `lichen enrol` may have used. */
export const everyProtocol = (): RenewOptions => ({
  protocols: [est(), lenientScep(), acme()],
  allowances: [...Object.values(ALLOWANCES), ...LEGACY_SCEP, ed448],
});
