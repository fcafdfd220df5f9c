import { fromHex } from "../../../src/base/bytes.ts";
import { sourceOf } from "../../../src/base/streams.ts";
import { decodeLatin1, encodeLatin1 } from "../../../src/base/text.ts";
import { transfer } from "../../../src/files/index.ts";
import { dialFtp } from "../../../src/ftp/index.ts";
import { dial } from "../../../src/net/index.ts";
import { parsePskFile } from "../../../src/settings/psk.ts";
import { scpGet } from "../../../src/ssh/index.ts";
import { scriptedScp } from "../../ssh/scripted-scp.js";
import { asText } from "../mutate.js";

/** `device`, whose connections each say the next of `scripts`, whatever they are sent. */
function hearing(device, scripts) {
  const connect = async () => ({ ...sourceOf(scripts.shift() ?? []), write: async () => {}, end: async () => {} });
  return { ...device, network: { connect } };
}

const lines = (...texts) => encodeLatin1(texts.map((text) => `${text}\r\n`).join(""));
const opening = (feature) => [
  "220-Hi",
  "220 Go",
  "331 And?",
  "230 In",
  "211-",
  feature,
  "211 End",
  "200 OK",
  '257 "/a"',
];
const TRANSFER = ["229 (|||1025|)", "150 Go", "226 Done"];

export const targets = {
  ftp: () => [
    async (device, alter) => {
      const facts = ["250-", " type=file;size=2;modify=20300101000000; a", "250 End"];
      const replies = [
        ...opening(" MLST type*;"),
        "250-",
        " type=dir; /a",
        "250 End",
        ...TRANSFER,
        ...facts,
        ...TRANSFER,
      ];
      const scripts = [lines(...replies), lines("type=cdir; .", facts[1].trim()), encodeLatin1("hi")].map((bytes) =>
        alter(bytes, asText),
      );
      await transfer(device, { files: await dialFtp(hearing(device, scripts), "ftp://a"), path: "." }, "/got");
    },
    async (device, alter) => {
      const replies = lines(...opening(" SIZE"), "500 No", "227 (1,2,3,4,5,6)", "150 Go", "226 Done");
      const listing = lines("total 1", "lrwxrwxrwx 1 a b 7 Mar  3 10:00 a -> b", "11-02-99  12:30PM  <DIR>  c");
      const client = await dialFtp(
        hearing(
          device,
          [replies, listing].map((bytes) => alter(bytes, asText)),
        ),
        "ftp://a",
      );
      for await (const entry of client.list(".")) entry.modified.toISOString();
    },
  ],
  "scp-get": () => [
    (device, alter) =>
      scpGet(device, scriptedScp(alter(encodeLatin1("T1 0 1 0\nD0755 0 a\nC0644 2 b\nhi\0E\n"))), "a", "/got"),
  ],
  socks: () => [
    (device, alter) => {
      const answers = fromHex("0502" + "0100" + "0500000301610050");
      return dial(hearing(device, [alter(answers)]), "a:1", { proxy: "socks5://a:b@proxy" });
    },
  ],
  "psk-file": () => [
    async (_device, alter) => parsePskFile(decodeLatin1(alter(lines("# keys", "a:00ff", "b:0x11"))), "b"),
  ],
};
