export type { Mailbox, Mailboxes } from "./mime/addresses.ts";
export type { CharsetDecoder, MessageProblem } from "./mime/charsets.ts";
export { composeMessage, type ComposePlatform, type Draft, type DraftAttachment } from "./mime/compose.ts";
export { editMessage, type MessageChanges } from "./mime/edit.ts";
export type { Envelope, Header, MessageHead, Priority } from "./mime/envelope.ts";
export type { Rereadable } from "./mime/input.ts";
export {
  type Attachment,
  type AttachmentInfo,
  type Message,
  parseMessage,
  type ParseOptions,
  type TextPart,
} from "./mime/parse.ts";
export { decryptMessage, encryptMessage, type EncryptMessageOptions } from "./smime/encryption.ts";
export { type InspectKeys, inspectMessage, type MessageProtection } from "./smime/inspect.ts";
export { readSignedMessage, type ReadSignedOptions, type SignedMessage } from "./smime/read-signed.ts";
export { signMessage, type SignMessageOptions } from "./smime/sign.ts";
export {
  type MessageVerification,
  type VerificationProblem,
  verifyMessage,
  type VerifyMessageOptions,
} from "./smime/verify.ts";

export type {
  ConnectionState,
  ConnectOptions,
  Login,
  LoginMethod,
  MailClient,
  Progress,
  Security,
} from "./link/options.ts";
export { connectSmtp, type SmtpClient, type SmtpOptions } from "./smtp/client.ts";
export type { Rejection, SendOptions, SendResult } from "./smtp/send.ts";
export { connectPop3, type Pop3Client, type Pop3Message, type Pop3Summary } from "./pop3/client.ts";
export type { UploadOptions } from "./imap/changes.ts";
export { connectImap } from "./imap/client.ts";
export type { ImapSummary, ListField, ListOptions } from "./imap/fetch.ts";
export type { Folder, FolderStatus } from "./imap/folders.ts";
export type { DayRange, SearchQuery } from "./imap/search.ts";
export type { FolderEvent, SelectedFolder } from "./imap/selection.ts";
export type { MessageSet, Numbers } from "./imap/sets.ts";
export type { BodyPart } from "./imap/structure.ts";
export type { ImapClient, ImapOptions } from "./imap/types.ts";
export type { WatchOptions } from "./imap/watch.ts";
