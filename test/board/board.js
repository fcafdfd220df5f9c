// A whole device under qemu: a real kernel, 64 MB, BusyBox, an ext4 disk at /data, no engine, and a clock at 1970.
// A scenario is a *.test.js in this folder. It calls `useBoard`, and then drives the board as a person at its console would.
import assert from "node:assert/strict";
import { existsSync, readFileSync, rmSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { openConsoleShell } from "../../src/deploy/remote/console-shell.ts";
import { platform } from "../../targets/node/index.ts";
import { needsPrograms, start, useFolder } from "../support/workstation.js";
import { BOOTED, makeParts } from "./parts.js";

/** The short form leaves out what only takes time. */
export const IS_SHORT = process.env.LICHEN_BOARD === "short";

/** Where the board finds the workstation's ports that `boot` was given. It can reach nothing else. */
export const WORKSTATION = "10.0.2.100";

const BAUD_RATE = 115_200;
const BOOT_MS = 300_000;

function qemuArguments({ kernel, ramDisk, disk }, log, ports) {
  const forwards = ports.map((port) => `,guestfwd=tcp:${WORKSTATION}:${port}-cmd:socat - TCP:127.0.0.1:${port}`);
  return [
    ...["-M", "virt", "-cpu", "cortex-a7", "-m", "64", "-rtc", "base=1970-01-02", "-nodefaults", "-no-reboot"],
    ...["-display", "none", "-chardev", `pty,id=console,logfile=${log}`, "-serial", "chardev:console"],
    ...["-kernel", kernel, "-initrd", ramDisk, "-append", "console=ttyAMA0 cma=0 quiet panic=-1"],
    ...["-drive", `if=none,id=disk,format=raw,file=${disk}`, "-device", "virtio-blk-device,drive=disk"],
    ...["-netdev", `user,id=net,restrict=on${forwards.join("")}`, "-device", "virtio-net-device,netdev=net"],
  ];
}

/** Call it inside `describe`. The suite's tests share one board, which is switched off at the end. */
export function useBoard() {
  needsPrograms("qemu-system-arm", "micromamba", "cpio", "xz", "/sbin/mke2fs");
  const folder = useFolder();
  let parts, qemu, terminal, shell;

  const board = {
    /** Once, before the first boot. `files` maps paths under /data to their content. */
    assemble: (files = {}) => void (parts = makeParts(folder.path, files)),

    /** All that the console has shown since the last boot. */
    log: () => (existsSync(folder.file("log")) ? readFileSync(folder.file("log"), "latin1") : ""),

    async boot({ ports = [] } = {}) {
      rmSync(folder.file("log"), { force: true });
      qemu = start("qemu-system-arm", qemuArguments(parts, folder.file("log"), ports));
      [terminal] = await qemu.waitFor(/\/dev\/pts\/\d+/);
      for (const end = performance.now() + BOOT_MS; !board.log().includes(BOOTED); await sleep(100))
        assert.ok(qemu.child.exitCode === null && performance.now() < end, `No boot:\n${qemu.output()}${board.log()}`);
    },

    /** Runs a shell command in /data: `{ status, output }`. */
    async run(command) {
      shell ??= await openConsoleShell(platform, await platform.serial.open(terminal), { baudRate: BAUD_RATE });
      return shell.run(command);
    },

    /** The same, for one that must succeed. Resolves to its output. */
    async ok(command) {
      const { status, output } = await board.run(command);
      assert.equal(status, 0, `${command}\n${output}`);
      return output;
    },

    /** Gives the console up, and resolves to its address for `lichen flash --to`. */
    async lendConsole() {
      await shell?.close();
      shell = undefined;
      return `serial:${terminal}`;
    },

    /** Resolves when the board has reset itself, which leaves it off. */
    untilReset: () => qemu.exited.then(board.cutPower),

    /** What the kernel has not yet given to the disk is lost. */
    async cutPower() {
      await qemu?.stop();
      await board.lendConsole();
    },
  };
  after(board.cutPower);
  return board;
}
