export { confirm } from "./boot.ts";
export type { ImageSource } from "./image-reader.ts";
export { installImage, type InstallOptions, type InstallResult } from "./install.ts";
export type { ImageFile, Manifest } from "./manifest.ts";
export type { Refusal } from "./refusal.ts";
export { type DeviceStatus, deviceStatus, type InstalledVersion, rollBack, type SlotStatus } from "./status.ts";
export { updateFrom, type UpdateOptions } from "./update.ts";
export {
  type ImageInfo,
  type ImageProblem,
  type ImageVerification,
  verifyImage,
  type VerifyImageOptions,
  type VerifyImageTrustOptions,
} from "./verify.ts";
