export { clearCache, listCache } from "./cache/manage.ts";
export { Certificate } from "./certificate.ts";
export { readClockFloor, setClockFloor } from "./clock-floor.ts";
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
export { encodePkcs12, type EncodePkcs12Options } from "./pkcs12/write.ts";
export { readCredential, type ReadCredentialOptions } from "./read-credential.ts";

// Stores.
export { addToStore, removeFromStore } from "./store/change.ts";
export { credentialsFromStore } from "./store/credentials.ts";
export type { StoreName } from "./store/entries.ts";
export { credentialFromStore, findInStores, type StoredCertificate, type StoreQuery } from "./store/find.ts";

// Issuing.
export {
  type CertificateOptions,
  encodeCertificates,
  issueCertificate,
  issueCredential,
} from "./issuing/certificate.ts";
export type { CertificateKind } from "./issuing/extensions.ts";
export { parseName } from "./issuing/names.ts";
export { type CrlOptions, issueCrl, type Revoked } from "./issuing/crl.ts";
export { type IssuedStatus, Ledger } from "./issuing/ledger.ts";
export { answerOcsp, type ResponderOptions } from "./issuing/ocsp-responder.ts";
export { serveOcsp, type ServeOcspOptions } from "./issuing/ocsp-server.ts";
export { type CertificateRequest, createRequest, readRequest, type RequestOptions } from "./issuing/request.ts";
