export type { GuestConsole, MachineOptions } from "./machine.ts";
export { type Profile, type ProfileChoice, PROFILES } from "./profiles.ts";
export { emulate, type EmulateOptions, type EmulateResult } from "./run.ts";
export type { GuestOutcome, Stats } from "./session.ts";
