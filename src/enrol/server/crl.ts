import { HOUR } from "../../base/time.ts";
import { createMutex } from "../../base/wait.ts";
import type { Credential } from "../../x509/credential.ts";
import { issueCrl } from "../../x509/issuing/crl.ts";
import type { Ledger, LedgerPlatform } from "../../x509/issuing/ledger.ts";

const LIFE_MS = 24 * HOUR;

/** Returns what gives the current CRL. A new one is signed when the ledger has changed, and else once an hour. */
export function keepCrl(platform: LedgerPlatform, issuer: Credential, ledger: Ledger): () => Promise<Uint8Array> {
  const inTurn = createMutex();
  let last: { readonly der: Uint8Array; readonly basis: string } | undefined;
  return () =>
    inTurn(async () => {
      const [revoked, now] = [await ledger.revocations(), platform.clock.now()];
      const basis = JSON.stringify([Math.floor(now / HOUR), revoked]);
      if (last?.basis === basis) return last.der;
      const [number, nextUpdate] = [await ledger.nextCrlNumber(), new Date(now + LIFE_MS)];
      last = { der: await issueCrl(platform, { issuer, revoked, number, nextUpdate }), basis };
      return last.der;
    });
}
