export type ZipMethod = "stored" | "deflate" | "deflate64" | "bzip2" | "shrink" | "implode";
export type ZipEncryption = "aes-128" | "aes-192" | "aes-256" | "zipcrypto";

export interface ZipEntry {
  /** With "/", and without a folder's closing one. It comes from the sender, so do not use it as a path unchecked. */
  readonly name: string;
  /** A link's content is its target. */
  readonly kind: "file" | "folder" | "link";
  readonly size: number;
  readonly compressedSize: number;
  readonly modified: Date;
  /** POSIX permission bits, if the archive was made where there are any. */
  readonly mode: number | undefined;
  readonly comment: string;
  /** An entry that is `other` in either way can be listed and copied, but not read. */
  readonly method: ZipMethod | "other";
  readonly encryption: ZipEncryption | "other" | undefined;
  /** Zero under AE-2, which has a MAC instead. */
  readonly crc32: number;
}

/**
 * An entry with all that its headers say, so that copying it loses nothing. Bytes are kept as Latin-1 strings, which
 * take far less memory than arrays.
 */
export interface ZipRecord extends ZipEntry {
  size: number;
  compressedSize: number;
  method: ZipEntry["method"];
  crc32: number;
  /** Of the local header, from the start of the file. */
  offset: number;
  methodId: number;
  flags: number;
  /** 1 or 2 for AE-1 or AE-2, and otherwise 0. */
  readonly aesVersion: number;
  readonly madeBy: number;
  readonly dosTime: number;
  readonly attributes: number;
  readonly rawName: string;
  readonly rawComment: string;
  /** Without the ZIP64 and AES fields, which are made anew for each header. */
  readonly rawExtra: string;
}

/** An entry's bytes as stored: compressed, and perhaps encrypted. A writer takes it as it is. */
export interface RawZipEntry {
  readonly entry: ZipEntry;
  readonly content: AsyncIterable<Uint8Array>;
}
