// The soak's host in the emulator, whose profile bounds the heap.
import { platform } from "#test-target";
import { soak } from "./soak.js";

const rest = () => new Promise((resolve) => platform.clock.setTimer(0, resolve));
const options = JSON.parse(platform.process.args[0]);
console.log(JSON.stringify(await soak(options, { rest, heapBytes: () => 0, nativeCrypto: platform.nativeCrypto })));
