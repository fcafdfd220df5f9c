// The true time. It jumps from one timer to the next, whenever all that the last one set off has come to rest.

export function createTimeline(start) {
  /** The next one is last. Those of one moment ring in the order in which they were set. */
  const timers = [];
  let elapsed = 0;
  function setTimer(delayMs, callback) {
    const timer = { due: elapsed + Math.max(0, Math.ceil(delayMs)), callback };
    let at = timers.length;
    while (at > 0 && timers[at - 1].due <= timer.due) at--;
    timers.splice(at, 0, timer);
    return () => {
      const index = timers.lastIndexOf(timer);
      if (index >= 0) timers.splice(index, 1);
    };
  }
  return {
    now: () => start + elapsed,
    monotonic: () => elapsed,
    setTimer,
    pass: (delayMs) => new Promise((resolve) => setTimer(delayMs, resolve)),
    /** `rest` resolves once no promise job is left. */
    async runUntil(isOver, rest) {
      for (await rest(); !isOver(); await rest()) {
        const timer = timers.pop();
        if (!timer) throw new Error("Everything waits, and no timer is set.");
        elapsed = timer.due;
        timer.callback();
      }
    },
  };
}
