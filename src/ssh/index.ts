export type { AlgorithmChoices, SshCompression, SshProfile } from "./algorithms.ts";
export { connectSsh } from "./client/client.ts";
export { dialSsh, type DialSshOptions } from "./client/dial.ts";
export { type Forwarding, forwardPort, type NetworkAddress } from "./client/forwarding.ts";
export type {
  Challenge,
  CommandExit,
  CommandResult,
  PtyOptions,
  RunOptions,
  SessionOptions,
  SshClient,
  SshClientOptions,
  SshClientPlatform,
  SshIdentity,
  SshSession,
  TerminalSize,
  UnknownHost,
} from "./client/options.ts";
export { shellQuote } from "./client/sessions.ts";
export { zlibCompression } from "./compression.ts";
export { readSshPrivateKey, readSshPublicKeys } from "./keys/key-files.ts";
export { encodeSshPublicKey, sshFingerprint } from "./keys/public-key.ts";
export { modern } from "./modern.ts";
export type { DirectionInfo, SshInfo, SshOptions } from "./options.ts";
export { scpGet, type ScpGetOptions } from "./scp/get.ts";
export type { ScpPlatform } from "./scp/link.ts";
export { scpPut, type ScpPutOptions } from "./scp/put.ts";
export { openSftp, type SftpClient, type SftpOptions } from "./sftp/client.ts";
export type {
  CommandContext,
  CommandStreams,
  KeyProof,
  LoginAttempt,
  LoginMethod,
  LoginVerdict,
  ServerSession,
  ShellCommand,
  SshAccount,
  SshServer,
  SshServerEvent,
  SshServerOptions,
  SshServerPlatform,
  UserCertificate,
  Visitor,
} from "./server/options.ts";
export { createSshServer } from "./server/server.ts";
export { type BuiltInCommand, builtInCommands } from "./server/shell/commands.ts";
export { createDropBox, type StreamedUpload, type UploadReceiver } from "./server/uploads/drop-box.ts";
export { createSpooledFileSystem, type SpoolOptions } from "./server/uploads/spooled.ts";
export {
  createUserList,
  type ListedUser,
  type NewUser,
  type UserList,
  type UserListOptions,
} from "./server/user-list.ts";
