// What `lichen flash` needs of the way to a device.
import type { InstallOptions, InstallResult } from "../../../src/deploy/install.ts";
import type { Payload } from "../../../src/deploy/image-writer.ts";
import type { ImageTarget } from "../../../src/deploy/manifest.ts";
import type { DeviceStatus } from "../../../src/deploy/status.ts";

/** What is found out without writing. */
export interface Survey {
  /** Where everything goes, as the device names it. */
  readonly folder: string;
  /** Absent until a first flash has run to its end. */
  readonly status?: DeviceStatus;
  /** The device's anchors.pem, if it has been flashed. */
  readonly anchors?: Uint8Array;
  /** Whether the device runs shell scripts, and so gets `run`. */
  readonly hasShell: boolean;
  /** The command that starts the device's own engine. Null if it has none, and absent if it cannot be asked. */
  readonly engine?: { readonly command: string; readonly version: string } | null;
  readonly architecture?: string;
  readonly freeBytes?: number;
  /** Whether the image is stored on the device while it is installed. */
  readonly holdsUpload: boolean;
}

export interface Job {
  readonly image: Uint8Array;
  /** The device has no engine yet, so the image's own must run the updater. */
  readonly lendsEngine: boolean;
  /** The files of a first flash. The last one marks it as done. */
  readonly provision?: Payload;
  /** The trust flags, both ways: for an installer in this process, and for one on the device. */
  readonly options: InstallOptions;
  readonly words: readonly string[];
  /** Files that `words` name, to be put into `incoming/`. */
  readonly evidence: Payload;
  readonly onProgress: (bytes: number, totalBytes: number) => void;
}

export interface Destination {
  /** For an image of roots there is no target. */
  survey(target: ImageTarget | undefined): Promise<Survey>;
  install(job: Job): Promise<InstallResult & { readonly bytesSent?: number }>;
  close(): Promise<void>;
}

export const EXECUTABLES = ["run", "lichen"];
