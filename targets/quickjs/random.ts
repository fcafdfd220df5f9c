// /dev/urandom answers even before the kernel has gathered entropy (random(4)). So nothing is taken from it until then.
import { LichenError } from "../../src/base/errors.ts";
import { encodeLatin1 } from "../../src/base/text.ts";
import type { Random } from "../../src/hal/random.ts";
import { O_NONBLOCK, os, S_IFCHR, S_IFMT } from "./engine.ts";
import { errnoName } from "./errno.ts";
import { layer } from "./native/binding.ts";
import { readProcFile } from "./proc.ts";

const WAIT_MS = 10_000;
const POLL_MS = 100;

let source: ((bytes: Uint8Array) => number) | undefined;
/** The wait stops the whole program, so there is only one. */
let deadline: number | undefined;

function unavailable(reason: string): LichenError {
  return new LichenError("unavailable", `There is no source of randomness: ${reason}.`);
}

function openDevice(path: string, flags: number): number {
  // An ordinary file under this name, as a careless image can have, would give the same bytes at every start.
  const [info, errno] = os.stat(path);
  const fd = errno === 0 && (info.mode & S_IFMT) === S_IFCHR ? os.open(path, os.O_RDONLY | flags) : -1;
  if (fd < 0) throw unavailable(`${path} is not a device that can be read`);
  return fd;
}

function givesAByte(path: string): boolean {
  const fd = openDevice(path, O_NONBLOCK);
  const count = os.read(fd, new ArrayBuffer(1), 0, 1);
  os.close(fd);
  return count === 1;
}

/**
 * Before Linux 5.6, /dev/random runs dry again as it is used, although a kernel that was once seeded stays so. There a
 * note in the state folder keeps the name of the boot in which it has answered.
 */
function isSeeded(stateFolder: string): boolean {
  const [path, boot] = [`${stateFolder}/seeded`, readProcFile("/proc/sys/kernel/random/boot_id").trim()];
  const note = `lichen seeded 1 ${boot}\n`;
  if (boot !== "" && readProcFile(path) === note) return true;
  if (!givesAByte("/dev/random")) return false;
  if (boot !== "" && /^([2-4]|5\.[0-5])\./.test(readProcFile("/proc/sys/kernel/osrelease"))) {
    // Without the note a later run may only have to wait.
    const fd = os.open(path, os.O_RDWR | os.O_CREAT | os.O_TRUNC, 0o600);
    if (fd >= 0) {
      os.write(fd, encodeLatin1(note).buffer, 0, note.length);
      os.close(fd);
    }
  }
  return true;
}

/** Undefined while the kernel is not seeded. */
function findSource(stateFolder: string): typeof source {
  const getRandom = layer?.getRandom.bind(layer);
  const result = getRandom?.(new Uint8Array(1));
  if (result === 1) return getRandom;
  // Any other error means that there is no getrandom(2), as before Linux 3.17.
  if ((result !== undefined && errnoName(-result) === "EAGAIN") || !isSeeded(stateFolder)) return undefined;
  const fd = openDevice("/dev/urandom", 0);
  return ({ buffer, byteOffset, length }) => os.read(fd, buffer, byteOffset, length);
}

function awaitSource(stateFolder: string): NonNullable<typeof source> {
  for (;;) {
    const found = findSource(stateFolder);
    if (found) return found;
    if (os.now() >= (deadline ??= os.now() + WAIT_MS))
      throw unavailable(`the kernel has not gathered enough entropy within ${WAIT_MS / 1000} s`);
    // Since Linux 5.18 this makes the kernel gather some by itself. The byte is thrown away.
    givesAByte("/dev/urandom");
    os.sleep?.(POLL_MS);
  }
}

export function createRandom(stateFolder: string): Random {
  return {
    bytes(length) {
      source ??= awaitSource(stateFolder);
      const bytes = new Uint8Array(length);
      for (let filled = 0; filled < length;) {
        const count = source(bytes.subarray(filled));
        if (count > 0) filled += count;
        else if (errnoName(-count) !== "EINTR") throw unavailable("the kernel's source failed");
      }
      return bytes;
    },
  };
}
