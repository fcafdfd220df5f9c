import { toHex } from "../../base/bytes.ts";
import { encodeUtf8, printable, quote } from "../../base/text.ts";
import { createFolders, removeIfPresent } from "../../files/operations.ts";
import { joinPath, parentPath } from "../../files/paths.ts";
import { replaceFile } from "../../files/replace.ts";
import type { Platform } from "../../hal/platform.ts";
import { absolutePath, ConfigFile } from "../../proxy/config/file.ts";
import { CONFIG_FLAG, fromCommandLine, givenValues, TUNNEL_FLAGS } from "../../proxy/config/settings.ts";
import { loadTunnels } from "../../proxy/config/tunnels.ts";
import { usageError } from "../../settings/flags.ts";
import { PASSWORD_FLAGS, print, printJson, printMessage } from "../../settings/io.ts";
import { type CommandGroup, defineCommand, JSON_FLAG } from "../command.ts";

const passwordFolder = (platform: Platform): string =>
  absolutePath(platform, joinPath(platform.files, platform.stateFolder, "ProxyPasswords"));

/** A password stays out of the configuration, which people copy and show around. */
async function keepPassword(platform: Platform, password: string): Promise<string> {
  if (/[\r\n]/.test(password)) throw usageError("A password with a line break cannot be kept in a file.");
  const path = joinPath(platform.files, passwordFolder(platform), toHex(platform.random.bytes(8)));
  await createFolders(platform.files, passwordFolder(platform), { mode: 0o700 });
  await replaceFile(platform, path, encodeUtf8(`${password}\n`), { mode: 0o600 });
  return path;
}

const add = defineCommand({
  summary: "Check a tunnel and save it.",
  flags: { ...TUNNEL_FLAGS, password: PASSWORD_FLAGS.password, ...CONFIG_FLAG, ...JSON_FLAG },
  details: "It prints the tunnel's id. A --password is kept in an owner-only file in the state folder.",
  example: "lichen proxy tunnel add --in 0.0.0.0:443 --certificate server.pfx --out 127.0.0.1:80",
  async run({ platform, flags }) {
    if (flags.password !== undefined && flags["password-file"] !== undefined)
      throw usageError("Give --password or --password-file, not both.");
    const id = await ConfigFile.change(platform, flags.config, async (file) => {
      const numbers = file.tunnels.map(({ values }) => Number(values.id)).filter(Number.isSafeInteger);
      const values = { ...flags, id: flags.id ?? String(Math.max(0, ...numbers) + 1) };
      await loadTunnels({ platform, password: flags.password, refreshers: [] }, [
        ...file.tunnels,
        fromCommandLine(values),
      ]);
      file.add(
        flags.password === undefined
          ? values
          : { ...values, "password-file": await keepPassword(platform, flags.password) },
      );
      return values.id;
    });
    await (flags.json ? printJson(platform, { id }) : print(platform, printable(id)));
  },
});

const list = defineCommand({
  summary: "List the saved tunnels.",
  flags: { ...CONFIG_FLAG, ...JSON_FLAG },
  example: "lichen proxy tunnel list",
  async run({ platform, flags }) {
    const { path, tunnels } = await ConfigFile.read(platform, flags.config, flags.config !== undefined);
    const hidePassword = (text: string): string => text.replace(/^(\w+:\/\/)?[^/@]*:[^/@]*@/, "$1...@");
    const shown = tunnels.map(({ values }) =>
      givenValues(TUNNEL_FLAGS, {
        ...values,
        "http-proxy": values["http-proxy"] && hidePassword(values["http-proxy"]),
      }),
    );
    if (flags.json)
      return printJson(platform, { file: path, tunnels: shown.map((entries) => Object.fromEntries(entries)) });
    if (tunnels.length === 0) await printMessage(platform, `${path} has no tunnel.`);
    for (const [[, id] = [], ...entries] of shown) {
      const words = entries.map(([name, value]) => (value === true ? `--${name}` : `--${name} ${String(value)}`));
      await print(platform, printable(`${String(id)}  ${words.join(" ")}`));
    }
  },
});

const remove = defineCommand({
  summary: "Remove a saved tunnel.",
  operands: "ID",
  flags: CONFIG_FLAG,
  example: "lichen proxy tunnel remove 1",
  async run({ platform, flags, operands: [id] }) {
    const indexIn = ({ tunnels }: ConfigFile): number => tunnels.findIndex(({ values }) => values.id === id);
    if (indexIn(await ConfigFile.read(platform, flags.config, flags.config !== undefined)) < 0)
      return printMessage(platform, `There is no tunnel ${quote(id ?? "")}.`).then(() => 1);
    const unusedPassword = await ConfigFile.change(platform, flags.config, async (file) => {
      const index = indexIn(file);
      if (index >= 0) file.remove(index);
      const kept = file.tunnels[index]?.values["password-file"];
      return file.tunnels.some(({ values }, i) => i !== index && values["password-file"] === kept) ? undefined : kept;
    });
    if (unusedPassword && parentPath(platform.files, unusedPassword) === passwordFolder(platform))
      await removeIfPresent(platform.files, unusedPassword);
    return 0;
  },
});

export const command: CommandGroup = {
  summary: "Add, list and remove the saved tunnels.",
  example: "lichen proxy tunnel list",
  commands: { add, list, remove },
};
