// A command that is ended by a signal first removes its unfinished files. A program's signals are its own affair.

import { ignoreError } from "../base/errors.ts";
import { once } from "../base/wait.ts";
import { isLockName } from "../files/lock.ts";
import { baseName, parentPath } from "../files/paths.ts";
import { aroundEachCall, isTemporaryName } from "../files/temporary.ts";
import type { FileSystem } from "../hal/file-system.ts";
import type { Platform } from "../hal/platform.ts";
import type { Process, ProcessSignal } from "../hal/process.ts";
import { createPacer } from "../net/timers.ts";

const EXIT_STATUS = { SIGHUP: 129, SIGINT: 130, SIGTERM: 143 } as const;
const SIGNALS = ["SIGHUP", "SIGINT", "SIGTERM"] as const;

/** `platform`, with a note kept of its temporary files and of its claims to locks. */
export function withoutLeftovers(platform: Platform): Platform {
  const { files, process, clock } = platform;
  const unfinished = new Set<string>();
  /** Signals for which the command has an orderly stop of its own, once for each handler. */
  const handled: ProcessSignal[] = [];
  let restore: (() => void)[] = [];

  const isClaim = (path: string): boolean => isLockName(baseName(files, parentPath(files, path)));

  async function leave(signal: ProcessSignal): Promise<void> {
    if (handled.includes(signal)) return;
    const paths = [...unfinished].reverse().flatMap((path) => (isClaim(path) ? [path, parentPath(files, path)] : path));
    for (const path of paths) await files.remove(path).catch(ignoreError);
    process.exit(EXIT_STATUS[signal]);
  }

  /** A handler runs only from the event loop, so the signal keeps its usual effect while there is nothing to remove. */
  function note(path: string): void {
    if (unfinished.size === 0) restore = SIGNALS.map((signal) => process.onSignal(signal, () => void leave(signal)));
    unfinished.add(path);
  }

  function forget(path: string): void {
    if (unfinished.delete(path) && unfinished.size === 0) for (const undo of restore) undo();
  }

  const pace = createPacer(clock);
  const open: FileSystem["open"] = async (path, mode, options) => {
    if (mode !== "create-new" || !(isTemporaryName(baseName(files, path)) || isClaim(path))) {
      return files.open(path, mode, options);
    }
    const file = await files.open(path, mode, options);
    note(path);
    // Storage that answers at once would never let the handler run.
    return aroundEachCall(file, (call) => call.finally(pace));
  };
  const changes: Partial<FileSystem> = {
    open,
    remove: (path) => files.remove(path).finally(() => forget(path)),
    rename: (from, to) => files.rename(from, to).then(() => forget(from)),
  };
  const onSignal: Process["onSignal"] = (signal, handler) => {
    const undo = process.onSignal(signal, handler);
    handled.push(signal);
    return once(() => {
      handled.splice(handled.indexOf(signal), 1);
      undo();
    });
  };
  return { ...platform, files: { ...files, ...changes }, process: { ...process, onSignal } };
}
