export * from "../compression/index.ts";

export type { ExtractLimits } from "./extract.ts";
export type { NameEncoding } from "./name-encodings.ts";

export { openTar, type OpenTarOptions, type TarArchive } from "./tar/archive.ts";
export type { NewTarEntry } from "./tar/encoder.ts";
export type { TarEntry, TarKind } from "./tar/entry.ts";
export { createTar, type CreateTarOptions, extractTar, type ExtractTarOptions } from "./tar/folders.ts";
export type { TarReadOptions } from "./tar/parser.ts";
export { readTar, type StreamedTarEntry } from "./tar/reader.ts";
export { createTarWriter, type TarWriter, type TarWriterOptions } from "./tar/writer.ts";

export type { ZipArchive } from "./zip/archive.ts";
export type { ZipCheck } from "./zip/check.ts";
export type { PasswordCallback } from "./zip/keyring.ts";
export type { NewZipEntry } from "./zip/entry-writer.ts";
export type { RawZipEntry, ZipEncryption, ZipEntry, ZipMethod } from "./zip/entry.ts";
export {
  createZip,
  type CreateZipOptions,
  extractZip,
  type ExtractZipOptions,
  openZip,
  type OpenZipOptions,
} from "./zip/open.ts";
export { readZip, type ReadZipOptions, type StreamedZipEntry } from "./zip/reader.ts";
export { createZipWriter, type ZipWriter, type ZipWriterOptions } from "./zip/writer.ts";
