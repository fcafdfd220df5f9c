import { serveHttp } from "../../../src/http/server.ts";
import { acceptWebSocket, connectWebSocket } from "../../../src/websocket/index.ts";
import { altering, createLink, demand, together } from "../device.js";

const MESSAGES = ["Grüße", new Uint8Array(200), ""];
const FRAGMENTS = Uint8Array.of(0x01, 1, 0x61, 0x89, 1, 7, 0x80, 1, 0x62);

async function talking(device, alter) {
  const [near, far] = createLink(device).map((end) => altering(end, (bytes) => alter(bytes)));
  async function echo(socket) {
    await far.write(FRAGMENTS);
    for (let message; (message = await socket.receive()) !== null;) await socket.send(message);
  }
  async function serve() {
    let failure;
    const handle = (request) => acceptWebSocket(device, request, echo, { protocols: ["a"] });
    await (
      await serveHttp(device, far, handle, { onError: (error) => (failure = error) })
    ).finished;
    if (failure) throw failure;
  }
  async function use() {
    const network = { connect: async () => near };
    const socket = await connectWebSocket({ ...device, network }, "ws://shop.test/", { protocols: ["a", "b"] });
    try {
      demand((await socket.receive()) === "ab");
      for (const message of MESSAGES) await socket.send(message).then(() => socket.receive());
    } finally {
      await socket.close(4000, "done");
    }
  }
  await together(use(), serve());
}

export const targets = { websocket: () => [talking] };
