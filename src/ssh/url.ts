import { decodePercents } from "../base/text.ts";

/** Splits `ssh://` or `sftp://USER@HOST:PORT/PATH`. After `/~/` the path is relative, to the home folder. */
export function splitSshUrl(text: string): [destination: string, path: string] | undefined {
  const [, destination, path = ""] = /^(?:ssh|sftp):\/\/([^/]+)(?:\/~(?:\/|$)|(?=\/)|$)(.*)$/is.exec(text) ?? [];
  return destination === undefined ? undefined : [destination, decodePercents(path)];
}
