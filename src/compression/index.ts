export { bunzip2 } from "./bunzip2.ts";
export { bzip2, type Bzip2Options } from "./bzip2.ts";
export type { ByteChunks, CompressionPlatform, CompressOptions } from "./common.ts";
export { deflate } from "./deflate.ts";
export { deflate64 } from "./deflate64.ts";
export { gunzip, type GunzipOptions, type GzipHeader } from "./gunzip.ts";
export { gzip } from "./gzip.ts";
export { inflate, inflate64 } from "./inflate.ts";
export { unzlib, zlib } from "./zlib.ts";
