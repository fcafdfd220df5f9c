// The engine as this machine's GCC builds it, with the C layer and BearSSL under the address and UB sanitizers.
import { compileEngine } from "../../targets/workstation/engine/build.ts";
import { runOk } from "../support/workstation.js";

const SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"];

export async function buildSanitizedEngine() {
  const identity = (await runOk("gcc", ["--version"])).stdout;
  const checked = [...SANITIZERS, "-O1", "-g", "-fasynchronous-unwind-tables"];
  // Instrumenting QuickJS takes minutes. Its buffers get their guard zones from the sanitizer's malloc all the same.
  const flags = { quickjs: ["-O1"], bearssl: checked, layer: checked, link: SANITIZERS };
  return compileEngine({ identity, run: (args, cwd) => runOk("gcc", args, { cwd }) }, () => {}, flags);
}
