// The board's program. Its first argument names a job, and it prints one line.
import { readFile } from "lichen/files";
import { platform } from "lichen/quickjs";
import { readCertificates, validate } from "lichen/x509";

const { clock, files, network, process, random, watchdog } = platform;
const setting = (name) => readFile(files, `${process.env("LICHEN_SLOT")}/settings/${name}`);

const jobs = {
  version: async () => String.fromCharCode(...(await setting("version"))),

  async validate(time) {
    clock.set(Date.parse(time));
    const chain = readCertificates(await setting("server.pem"));
    const { valid, problems } = await validate(platform, chain, { host: "localhost" });
    return `${new Date(clock.now()).getUTCFullYear()} ${valid ? "valid" : problems[0].code}`;
  },

  random: () => random.bytes(16).length,

  async read(host, port) {
    const connection = await network.connect({ host, port: Number(port) });
    return String.fromCharCode(...(await connection.read().finally(() => connection.close())));
  },

  async watchdog(seconds, then) {
    const running = await watchdog.start(seconds * 1000);
    running.feed();
    if (then === "stop") running.stop();
    return running.timeoutMs;
  },
};

const [job, ...args] = process.args;
if (job) console.log(await jobs[job](...args));
