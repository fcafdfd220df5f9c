export { type BootPlatform, type BootRecord, confirm, type Slot } from "./boot.ts";
export type { HashingPlatform } from "./hashing.ts";
export type { ImagePlatform, ImageSource } from "./image-reader.ts";
export { installImage, type InstallOptions, type InstallPlatform, type InstallResult } from "./install.ts";
export type { DeviceRecord, SlotPlatform } from "./layout.ts";
export type { ImageFile, ImageTarget, Manifest, ServiceSettings } from "./manifest.ts";
export type { Refusal } from "./refusal.ts";
export { type DeviceStatus, deviceStatus, type InstalledVersion, rollBack, type SlotStatus } from "./status.ts";
export type { SupervisedPlatform } from "./supervision.ts";
export { updateFrom, type UpdateOptions } from "./update.ts";
export {
  type ImageInfo,
  type ImageProblem,
  type ImageVerification,
  verifyImage,
  type VerifyImageOptions,
  type VerifyImageTrustOptions,
} from "./verify.ts";
