import { sourceOf } from "../../src/base/streams.ts";
import { decodeLatin1, encodeLatin1 } from "../../src/base/text.ts";

/** An SSH client whose one command prints `script`, whatever it is sent. It notes the `command`, and what was `sent`. */
export function scriptedScp(script, { status = 0, stderr = "" } = {}) {
  const sourceWith = (text) => sourceOf(typeof text === "string" ? encodeLatin1(text) : text);
  const client = {
    sent: "",
    async exec(command) {
      client.command = command;
      return {
        ...sourceWith(script),
        stderr: sourceWith(stderr),
        write: async (bytes) => void (client.sent += decodeLatin1(bytes)),
        end: async () => {},
        exit: async () => ({ status }),
      };
    },
  };
  return client;
}
