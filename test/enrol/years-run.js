// Ten years inside the emulator, on each target. It takes minutes, so CI leaves it out.
import { runGuest } from "../support/engines.js";

const source = (seed) => `import { live } from "../../test/enrol/years.js";
console.log(JSON.stringify(await live(10, ${seed})));`;

for (const [engine, seed] of [
  ["quickjs", 8],
  ["ce", 7],
]) {
  const { status, stdout, stderr } = await runGuest(engine, "years.js", { source: source(seed) });
  console.log(`${engine}: ${stdout}${stderr}`.trim());
  if (status !== 0) process.exitCode = 1;
}
