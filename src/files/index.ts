export { createMemoryFileSystem } from "./memory.ts";
export { createFolders, readFile, removeTree, streamFile, writeFile, type WriteOptions } from "./operations.ts";
export { type FileSink, openFileSink } from "./sink.ts";
export { joinPath, type PathTraits } from "./paths.ts";
export { type FileLock, type LockPlatform, withFileLock } from "./lock.ts";
export { changeFile, type ChangeOptions, recoverReplaced, replaceFile } from "./replace.ts";
export { createMountedFileSystem } from "./mounted.ts";
export { createReadOnlyFileSystem, type ReadableFile, type ReadableFileSystem } from "./read-only.ts";
export { createRootedFileSystem } from "./rooted.ts";
export { type Location, transfer, type TransferOptions } from "./transfer/transfer.ts";
export type {
  CopyOptions,
  ExistingRule,
  FolderOptions,
  ItemProblem,
  JobOptions,
  ProblemKind,
  Reaction,
  ScanOptions,
  SelectOptions,
  TransferProblem,
  TransferProgress,
  TransferResult,
  Traversal,
} from "./transfer/types.ts";
