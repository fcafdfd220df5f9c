export { timeSource } from "./address.ts";
export { withKeptTime } from "./clock.ts";
export { httpsTime } from "./https.ts";
export type { KeptTimePlatform } from "./notes.ts";
export { ntpTime } from "./ntp.ts";
export { ntsTime } from "./nts.ts";
export type { TimePlatform, TimeQuery, TimeReading, TimeSource } from "./source.ts";
export { readTimeStatus, resetTime, type TimeStatePlatform, type TimeStatus } from "./state.ts";
export { type IgnoredSource, type SyncedTime, syncTime, type SyncTimeOptions } from "./sync.ts";
