// What the board is made of: Debian's kernel for ARMv7, a RAM disk with BusyBox, and an ext4 disk.
import { execFileSync } from "node:child_process";
import * as fs from "node:fs";
import { basename, dirname, join } from "node:path";
import { fetchNewer } from "../support/engine-cache.js";

/** In the order in which they are loaded. */
const MODULES =
  "virtio_mmio virtio_blk failover net_failover virtio_net crc16 mbcache jbd2 crc32c_generic ext4 softdog";

export const BOOTED = "The board has booted.";

const INIT = `#!/bin/busybox sh
/bin/busybox --install -s /bin
export PATH=/bin HOME=/data
mount -t proc proc /proc
mount -t devtmpfs dev /dev
for name in ${MODULES}; do [ ! -f /modules/$name.ko ] || insmod /modules/$name.ko; done
rm -r /modules
ip link set lo up
ip addr add 10.0.2.15/24 dev eth0 && ip link set eth0 up
mount -t ext4 /dev/vda /data && cd /data || poweroff -f
echo "${BOOTED}"
while :; do setsid sh -c 'exec sh <>/dev/ttyAMA0 >&0 2>&0'; done
`;

function fetchSystem() {
  // The kernel's package is named after its version.
  const kernelOf = (aptCache) => /linux-image-\d\S+/.exec(aptCache("depends", "linux-image-armmp"))[0];
  return fetchNewer("board", "armhf", (aptCache) => ["busybox-static", kernelOf(aptCache)]);
}

function writeTree(root, files) {
  fs.mkdirSync(root);
  for (const [name, content] of Object.entries(files)) {
    fs.mkdirSync(dirname(join(root, name)), { recursive: true });
    fs.writeFileSync(join(root, name), content, { mode: 0o755 });
  }
  return root;
}

/** Makes them in `folder`, and returns their paths. `files` are on the disk from the start. */
export function makeParts(folder, files) {
  const system = fetchSystem();
  const found = fs.readdirSync(join(system, "usr"), { recursive: true }).map((name) => join(system, "usr", name));
  const modules = found
    .filter((path) => MODULES.split(" ").includes(basename(path, ".ko.xz")) && path.endsWith(".ko.xz"))
    .map((path) => [`modules/${basename(path, ".xz")}`, execFileSync("xz", ["-dc", path], { maxBuffer: Infinity })]);
  const root = writeTree(join(folder, "root"), {
    init: INIT,
    "bin/busybox": fs.readFileSync(join(system, "usr/bin/busybox")),
    ...Object.fromEntries(modules),
  });
  for (const name of ["proc", "dev", "data", "tmp"]) fs.mkdirSync(join(root, name));

  const [ramDisk, disk] = [join(folder, "initramfs"), join(folder, "disk")];
  const input = fs.readdirSync(root, { recursive: true }).sort().join("\n");
  execFileSync("cpio", ["--quiet", "-o", "-H", "newc", "-R", "0:0", "-O", ramDisk], { cwd: root, input });
  execFileSync("/sbin/mke2fs", ["-q", "-t", "ext4", "-d", writeTree(join(folder, "data"), files), disk, "32M"]);
  const kernel = fs.readdirSync(join(system, "boot")).find((name) => name.startsWith("vmlinuz"));
  return { kernel: join(system, "boot", kernel), ramDisk, disk };
}
