import { concatBytes } from "../../../src/base/bytes.ts";
import { sourceOf } from "../../../src/base/streams.ts";
import { encodeHeader, isAnswerTo, readHeader } from "../../../src/time/ntp-packet.ts";
import { readGrant } from "../../../src/time/nts-keys.ts";
import { protectionBy } from "../../../src/time/nts.ts";
import { END, GRANT, ntpAnswer, record } from "../../time/servers.js";
import { demand } from "../device.js";

const KEY = new Uint8Array(32).fill(7);
const REQUEST = encodeHeader(KEY.subarray(0, 8));

export const targets = {
  time: () => [
    (_device, alter) => readGrant(sourceOf(alter(concatBytes(...GRANT, record(6, 97), record(7, 0, 123), END))), "a"),
    async (device, alter) => {
      // With one key for both directions, a request passes for its own answer.
      const protection = protectionBy({ cookies: [KEY], toServer: KEY, fromServer: KEY }, device.random);
      const sealed = protection.seal(ntpAnswer(REQUEST, Date.UTC(2036, 5)));
      const answer = alter(sealed);
      demand(isAnswerTo(REQUEST, answer) && readHeader(answer) && protection.isAuthentic(sealed, answer));
    },
  ],
};
