import { quote } from "../../base/text.ts";
import { usageError } from "../../settings/flags.ts";
import { splitSshUrl } from "../../ssh/url.ts";

const SCP_FORM = /^((?:[^/:]*@)?(?:\[[^\]]*\]|[^/:\\@]+)):(?:~(?:\/|$))?(.*)$/s;

/** Reads `[USER@]HOST:PATH` or an ssh URL. Undefined for a local path. */
export function tryParseRemote(text: string): [destination: string, path: string] | undefined {
  const [destination, path] = splitSshUrl(text) ?? SCP_FORM.exec(text)?.slice(1) ?? [];
  return destination ? [destination, path || "."] : undefined;
}

export function parseRemote(text: string): [destination: string, path: string] {
  const remote = tryParseRemote(text);
  if (!remote) throw usageError(`${quote(text)} is not on a server. Write it like till@10.0.0.1:logs/today.txt.`);
  return remote;
}
