export { type CacheItem, clearCache, listCache } from "./cache/manage.ts";
export type { CacheKind, CachePlatform } from "./cache/shelf.ts";
export { Certificate } from "./certificate.ts";
export { type ClockFloorPlatform, readClockFloor, setClockFloor } from "./clock-floor.ts";
export type { Credential } from "./credential.ts";
export type { Extension } from "./extensions.ts";
export type { Name, NameAttribute } from "./name.ts";
export type {
  CrlInput,
  DownloadTls,
  Pin,
  Purpose,
  RevocationMode,
  TrustOptions,
  ValidateOptions,
  ValidationPlatform,
  Validator,
  Waiver,
} from "./options.ts";
export type { KeyUsage } from "./profile.ts";
export { readCertificates, type ReadCertificatesOptions } from "./read.ts";
export type {
  ChainLink,
  Problem,
  ProblemCode,
  RevocationReason,
  RevocationStatus,
  ValidationResult,
} from "./result.ts";
export { builtInRoots } from "./roots.ts";
export { validate } from "./validate.ts";

// Identities.
export { createCredential } from "./chain.ts";
export { type Pkcs12Contents, readPkcs12 } from "./pkcs12/read.ts";
export { encodePkcs12, type EncodePkcs12Options, type Pkcs12Profile } from "./pkcs12/write.ts";
export { readCredential, type ReadCredentialOptions } from "./read-credential.ts";

// Stores.
export { addToStore, encryptStoredKeys, removeFromStore } from "./store/change.ts";
export { credentialsFromStore, type StoredCredentialsOptions, type StorePlatform } from "./store/credentials.ts";
export type { StoreName, StoreReadingPlatform } from "./store/entries.ts";
export { credentialFromStore, findInStores, type StoredCertificate, type StoreQuery } from "./store/find.ts";

// Issuing.
export {
  type CertificateOptions,
  encodeCertificates,
  issueCertificate,
  issueCredential,
} from "./issuing/certificate.ts";
export type { AltNames, CertificateKind, ProfileOptions } from "./issuing/extensions.ts";
export { parseName } from "./issuing/names.ts";
export { type CrlOptions, issueCrl, type Revoked } from "./issuing/crl.ts";
export { type IssuedStatus, Ledger, type LedgerPlatform } from "./issuing/ledger.ts";
export { answerOcsp, type ResponderOptions } from "./issuing/ocsp-responder.ts";
export { serveOcsp, type ServeOcspOptions } from "./issuing/ocsp-server.ts";
export { type CertificateRequest, createRequest, readRequest, type RequestOptions } from "./issuing/request.ts";
export type { SerialNumber, SigningOptions } from "./issuing/signing.ts";
