export * from "../compression/index.ts";

export type { ArchivePlatform, EntrySelection, ExtractLimits, ExtractOptions } from "./extract.ts";
export type { NameEncoding } from "./name-encodings.ts";
export type { ArchiveSources, SourceOptions } from "./sources.ts";

export { openTar, type OpenTarOptions, type TarArchive } from "./tar/archive.ts";
export type { NewTarEntry, PaxHeaders, TarFormatOptions } from "./tar/encoder.ts";
export type { TarEntry, TarKind } from "./tar/entry.ts";
export { createTar, type CreateTarOptions, extractTar, type ExtractTarOptions } from "./tar/folders.ts";
export type { TarReadOptions } from "./tar/parser.ts";
export { readTar, type StreamedTarEntry } from "./tar/reader.ts";
export { createTarWriter, type TarWriter, type TarWriterOptions } from "./tar/writer.ts";

export type { ArchiveOptions, ZipArchive } from "./zip/archive.ts";
export type { ZipCheck } from "./zip/check.ts";
export type { DirectoryOptions } from "./zip/directory.ts";
export type { Zip64Mode } from "./zip/encode-header.ts";
export type { ZipPassword } from "./zip/encryption.ts";
export type { PasswordCallback, ZipPasswordOptions } from "./zip/keyring.ts";
export type { EncryptionOptions, EntryOptions, NewZipEntry, ZipWritingPlatform } from "./zip/entry-writer.ts";
export type { RawZipEntry, ZipEncryption, ZipEntry, ZipMethod } from "./zip/entry.ts";
export {
  createZip,
  type CreateZipOptions,
  extractZip,
  type ExtractZipOptions,
  openZip,
  type OpenZipOptions,
  type ZipSource,
} from "./zip/open.ts";
export { readZip, type ReadZipOptions, type StreamedZipEntry, type ZipReadingPlatform } from "./zip/reader.ts";
export type { CopyingOptions, ZipStoreOptions } from "./zip/store.ts";
export type { ZipAddOptions, ZipExtractOptions } from "./zip/transfers.ts";
export { createZipWriter, type ZipWriter, type ZipWriterOptions } from "./zip/writer.ts";
