import { decodeLatin1 } from "../base/text.ts";
import type { Certificate } from "./certificate.ts";
import type { Name } from "./name.ts";

export interface CertificateIndex {
  withSubject(name: Name): readonly Certificate[];
}

function listAt(map: Map<string, Certificate[]>, key: string): Certificate[] {
  const list = map.get(key) ?? [];
  map.set(key, list);
  return list;
}

/** Certificates by subject, without repeats. */
export class Pool implements CertificateIndex {
  private readonly bySubject = new Map<string, Certificate[]>();
  /** By the end of their signatures, so that a thousand namesakes are not each compared with all the others. */
  private readonly byEnding = new Map<string, Certificate[]>();

  constructor(certificates: readonly Certificate[] = []) {
    for (const certificate of certificates) this.add(certificate);
  }

  /** False if it was there already. */
  add(certificate: Certificate): boolean {
    const lookalikes = listAt(this.byEnding, decodeLatin1(certificate.der.subarray(-8)));
    if (lookalikes.some((other) => other.equals(certificate))) return false;
    lookalikes.push(certificate);
    listAt(this.bySubject, certificate.subject.key).push(certificate);
    return true;
  }

  withSubject(name: Name): readonly Certificate[] {
    return this.bySubject.get(name.key) ?? [];
  }
}
