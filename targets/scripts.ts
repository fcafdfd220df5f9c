// What `Process.runScript` promises on every target.

export const MAX_SCRIPT_OUTPUT = 4096;
export const STOP_GRACE_MS = 5000;
/** How long its output is waited for after its end. A program that it started may keep the pipe open. */
export const LAST_OUTPUT_MS = 1000;
