export { dialFtp } from "./dial.ts";
export type { FtpClient, FtpOptions, FtpPlatform } from "./options.ts";
