import { LichenError } from "../../base/errors.ts";
import { printable, quote } from "../../base/text.ts";
import { joinPath } from "../../files/paths.ts";
import { type CommandGroup, defineCommand, JSON_FLAG } from "../command.ts";
import { print, printJson } from "../../settings/io.ts";
import { readUser, savedUsers, USER_FLAGS } from "../ssh/users.ts";

const add = defineCommand({
  summary: "Add a user.",
  operands: "NAME",
  flags: {
    root: { value: "DIR", required: true, help: "The folder that is the user's whole tree." },
    ...USER_FLAGS,
    "certificate-only": { help: "Ask for no password: the user has an OpenSSH certificate." },
    replace: { help: "Replace a user of that name." },
  },
  example: "lichen users add collector --root /var/outbox --authorized-keys collector.pub",
  async run({ platform, flags, operands: [name] }) {
    const here = /^([\\/]|[a-z]:)/i.test(flags.root) ? undefined : platform.process.system?.workingFolder;
    const root = here === undefined ? flags.root : joinPath(platform.files, here, flags.root);
    const user = await readUser(platform, { name: name!, root, hasAuthority: flags["certificate-only"] }, flags);
    await savedUsers(platform).add(user, { replace: flags.replace });
  },
});

const remove = defineCommand({
  summary: "Remove a user. The files stay.",
  operands: "NAME",
  flags: {},
  example: "lichen users remove collector",
  async run({ platform, operands: [name] }) {
    if (await savedUsers(platform).remove(name!)) return;
    throw new LichenError("not-found", `There is no user ${quote(name!)}.`);
  },
});

const list = defineCommand({
  summary: "List the users.",
  flags: JSON_FLAG,
  example: "lichen users list --json",
  async run({ platform, flags }) {
    const users = await savedUsers(platform).list();
    if (flags.json) return printJson(platform, { users });
    for (const { name, root, hasPassword, fingerprints, subjects, requireBoth, readOnly } of users) {
      const notes = [hasPassword && "password", ...fingerprints, ...subjects, requireBoth && "two steps"];
      await print(platform, printable([name, root, ...notes, readOnly && "read-only"].filter(Boolean).join("  ")));
    }
  },
});

export const command: CommandGroup = {
  summary: 'Manage the users of "lichen serve".',
  example: add.example,
  commands: { add, remove, list },
};
