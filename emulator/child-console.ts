import { decodeUtf8Lossy } from "../src/base/text.ts";
import type { ScriptOptions } from "../src/hal/process.ts";
import { MAX_SCRIPT_OUTPUT } from "../targets/scripts.ts";
import type { GuestConsole } from "./machine.ts";

/** The surroundings of a script that the guest starts, and what it has printed if that is captured. */
export function childConsole(
  parent: GuestConsole,
  args: readonly string[],
  { env = {}, capture, onOutput }: ScriptOptions,
): { console: GuestConsole; output(this: void): string } {
  let output = "";
  const write = async (bytes: Uint8Array): Promise<void> =>
    onOutput ? onOutput(bytes) : void (output = (output + decodeUtf8Lossy(bytes)).slice(0, MAX_SCRIPT_OUTPUT));
  const nothing = async (): Promise<void> => {};
  const captured = {
    stdio: { read: async () => null, write, end: nothing, close: nothing },
    stderr: { write },
    isTerminal: () => false,
  };
  const variables = new Map(Object.entries(env));
  return {
    console: {
      ...parent,
      ...((capture || onOutput) && captured),
      args,
      env: (name) => variables.get(name) ?? parent.env(name),
    },
    output: () => output,
  };
}
