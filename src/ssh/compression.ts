import { createPacketCompressor, createPacketDecompressor } from "../compression/zlib.ts";
import type { SshCompression } from "./algorithms.ts";

/** RFC 4253 §6.2. A server starts it only after the login, as `zlib@openssh.com`. */
export const zlibCompression: SshCompression = {
  name: "zlib",
  compressor: createPacketCompressor,
  decompressor: createPacketDecompressor,
};
