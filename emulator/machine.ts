// The emulated hardware, which both systems (ce-system.ts and quickjs/) are built on.
import { mkdirSync, realpathSync, statSync } from "node:fs";
import { join } from "node:path";
import type { CancelSignal } from "../src/base/cancel.ts";
import { LichenError } from "../src/base/errors.ts";
import { quote } from "../src/base/text.ts";
import type { Process, ScriptOptions, ScriptResult } from "../src/hal/process.ts";
import { network } from "../targets/node/network.ts";
import { Disk } from "./disk.ts";
import { EmulatedNetwork } from "./link.ts";
import { GuestPaths, systemError } from "./paths.ts";
import { Power } from "./power.ts";
import { joinProcessTable, type ProcessTable } from "./processes.ts";
import type { Profile } from "./profiles.ts";
import { SerialPorts } from "./serial.ts";

/** The guest's command line, environment, terminal and signals. */
export type GuestConsole = Omit<Process, "exit" | "freeMemory" | "runScript">;

export interface MachineOptions {
  readonly profile: Profile;
  readonly console: GuestConsole;
  readonly workingFolder: string;
  readonly stateFolder: string;
  /** Further host folders, by the guest's path for each. */
  readonly mounts?: Readonly<Record<string, string>>;
  /** The host's serial port for each of the guest's: `{ "COM1:": "/dev/ttyUSB0" }`. */
  readonly ports?: Readonly<Record<string, string>>;
}

/** What the hardware needs of the engine that runs on it. */
export interface Processor {
  onPowerCut(this: void): void;
  freeMemory(this: void): number;
  /** Runs a module from the disk, in a second engine with a heap of its own. */
  runScript(this: void, path: string, args: readonly string[], options: ScriptOptions): Promise<ScriptResult>;
}

export interface Machine extends MachineOptions, Omit<Processor, "onPowerCut"> {
  readonly power: Power;
  readonly disk: Disk;
  readonly link: EmulatedNetwork;
  readonly serial: SerialPorts;
  readonly processes: ProcessTable;
  release(): Promise<void>;
}

export interface CallContext {
  readonly bytes: Uint8Array;
  /** Fires if the guest cancels the call, or ends. */
  readonly signal: CancelSignal;
}

/** What a guest can ask of its system, by name. */
export type Calls = Record<string, (context: CallContext, ...args: never[]) => unknown>;

export interface System {
  readonly calls: Calls;
  /** The source of each built-in module. */
  readonly modules: Readonly<Record<string, string>>;
  /** Sets up the system's globals. */
  readonly startUp: string;
}

const LAYOUTS = {
  quickjs: { working: "/mnt/work", folders: ["mnt/work", "tmp", "var/lib"] },
  ce: { working: "/Storage Card", folders: ["Storage Card", "Temp", "Program Files"] },
};

function createStorage(options: MachineOptions, onPowerCut: () => void): Pick<Machine, "power" | "disk"> {
  const { profile, workingFolder, stateFolder } = options;
  const { working, folders } = LAYOUTS[profile.target];
  for (const host of [workingFolder, ...Object.values(options.mounts ?? {})]) {
    if (statSync(host, { throwIfNoEntry: false })?.isDirectory()) continue;
    throw new LichenError("invalid-argument", `There is no folder ${quote(host)} to mount.`);
  }
  const root = join(stateFolder, "disk");
  mkdirSync(stateFolder, { recursive: true, mode: 0o700 });
  for (const folder of folders) mkdirSync(join(root, folder), { recursive: true });

  // The working folder is also found under the host's own name for it, so that absolute paths into it work.
  const hostNames = { [workingFolder]: workingFolder, [realpathSync(workingFolder)]: workingFolder };
  const mounts = { ...hostNames, ...options.mounts, "/": root, [working]: workingFolder };
  const power = new Power(profile, onPowerCut);
  const disk = new Disk(new GuestPaths(profile.target === "ce", mounts, working), power, profile.diskBytes);
  return { power, disk };
}

/** With a `parent`, it is a second process on the same storage and power supply. */
export function createMachine(options: MachineOptions, processor: Processor, parent?: Machine): Machine {
  const { profile } = options;
  const { power, disk } = parent ?? createStorage(options, processor.onPowerCut);
  const link = new EmulatedNetwork(network, profile);
  const serial = new SerialPorts(options.ports ?? {}, profile.target === "ce");
  const processes = joinProcessTable();
  const release = async (): Promise<void> => {
    processes.leave();
    if (!parent) disk.release();
    if (!parent) power.release();
    await Promise.all([link.release(), serial.release()]);
  };
  return { ...options, ...processor, power, disk, link, serial, processes, release };
}

/** The things that a guest has open, by number. */
export class Handles<T> {
  private readonly items = new Map<number, T>();
  private next = 3;

  add(item: T, handle = this.next++): number {
    this.items.set(handle, item);
    return handle;
  }

  get(handle: number): T {
    if (!this.items.has(handle)) throw systemError("EBADF");
    return this.items.get(handle)!;
  }

  take(handle: number): T {
    const item = this.get(handle);
    this.items.delete(handle);
    return item;
  }
}
