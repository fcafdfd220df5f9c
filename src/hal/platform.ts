import type { Clock } from "./clock.ts";
import type { FileSystem } from "./file-system.ts";
import type { NativeCompression } from "./native-compression.ts";
import type { BulkHasher, NativeCrypto } from "./native-crypto.ts";
import type { Network } from "./network.ts";
import type { Process } from "./process.ts";
import type { Random } from "./random.ts";
import type { Registry } from "./registry.ts";
import type { Serial } from "./serial.ts";
import type { Watchdog } from "./watchdog.ts";

/** Everything that Lichen asks of a device. A function names the parts that it uses: `Pick<Platform, "files">`. */
export interface Platform {
  /** "node", "quickjs", "ce", or a port's own name. */
  readonly name: string;
  /** For people: what runs the program, where a target has several kinds. */
  readonly engine?: string;
  readonly files: FileSystem;
  /** The folder in `files` for all that lasts between runs: stores and caches. It is made on first use. */
  readonly stateFolder: string;
  readonly clock: Clock;
  readonly random: Random;
  readonly network: Network;
  readonly serial: Serial;
  readonly process: Process;
  readonly registry?: Registry;
  readonly watchdog?: Watchdog;
  /** About how much memory the program may use. Buffers are sized from it. Without it they are small. */
  readonly memoryBytes?: number;
  /** Gives 16 or more random bytes that are kept apart from the state folder. Keys are stored encrypted under them. */
  readonly storeSecret?: () => Promise<Uint8Array>;
  readonly nativeCrypto?: NativeCrypto;
  /** For a platform without `nativeCrypto`. Undefined if it lacks that hash. It never gets a secret. */
  readonly startBulkHash?: (name: string) => Promise<BulkHasher | undefined>;
  readonly nativeCompression?: NativeCompression;
}

export interface PlatformOptions {
  readonly stateFolder?: string;
  /** The default is half of the device's memory, and 8 MiB on `ce`. */
  readonly memoryBytes?: number;
}
