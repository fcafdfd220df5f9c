// Simulated time, and a slow line that runs on it.
import { Pipe } from "../../src/base/pipe.ts";
import { closedError, readAll } from "../../src/base/streams.ts";
import { createMutex } from "../../src/base/wait.ts";
import { sleep } from "../../src/net/timers.ts";
import { createSandbox, platform } from "./platform.js";

/** Its time jumps to the next timer whenever the program has nothing else to do, until `stop`. */
export function createSimulatedClock(start = Date.now()) {
  const timers = new Set();
  let [time, isStepping, isStopped] = [0, false, false];
  function stepSoon() {
    if (isStepping || isStopped) return;
    isStepping = true;
    platform.clock.setTimer(0, () => {
      isStepping = false;
      if (timers.size === 0 || isStopped) return;
      time = Math.max(time, Math.min(...[...timers].map(({ due }) => due)));
      for (const timer of [...timers]) if (timer.due <= time && timers.delete(timer)) timer.callback();
      stepSoon();
    });
  }
  return {
    now: () => start + time,
    monotonic: () => time,
    setTimer(delayMs, callback) {
      const timer = { due: time + delayMs, callback };
      timers.add(timer);
      stepSoon();
      return () => void timers.delete(timer);
    },
    stop: () => void (isStopped = true),
  };
}

/** Call it inside `describe`. Each test gets a sandbox on simulated time, as `.device`. */
export function useSimulation(start) {
  const simulation = {};
  beforeEach(() => void (simulation.device = createSandbox({ clock: createSimulatedClock(start) })));
  afterEach(() => simulation.device.clock.stop());
  return simulation;
}

/** `device`, with its connections on a line of 9600 baud. Set `line.bytesPerSecond` to 0 to make it dead. */
export function behindSlowLine(device, { bufferBytes = 16_384 } = {}) {
  const line = { bytesPerSecond: 960 };
  async function carry(from, to) {
    for await (const chunk of readAll(from)) {
      for (let at = 0; at < chunk.length;) {
        const piece = chunk.subarray(at, (at += line.bytesPerSecond));
        await sleep(device.clock, line.bytesPerSecond ? (1000 * piece.length) / line.bytesPerSecond : 1000);
        await to.write(piece);
      }
    }
    await to.end();
  }
  async function connect(address) {
    const far = await device.network.connect(address);
    const [up, down] = [new Pipe(bufferBytes), new Pipe()];
    carry(up, far).catch(far.close);
    carry(far, down).catch((error) => down.fail(error));
    const close = async () => (up.end(), down.destroy(closedError()));
    // As in a socket, what is being carried still takes up room.
    async function write(bytes) {
      for (let at = 0; at < bytes.length; at += 1024) await up.write(bytes.subarray(at, at + 1024));
    }
    const inOrder = createMutex();
    return {
      read: () => down.read(),
      write: (bytes) => inOrder(() => write(bytes)),
      end: () => inOrder(async () => up.end()),
      close,
    };
  }
  return { ...device, line, network: { ...device.network, connect } };
}
