import { existsSync, readFileSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { packageFolder } from "../../../emulator/program.ts";
import { encodeUtf8, printable, quote } from "../../../src/base/text.ts";
import { defineCommand } from "../../../src/cli/command.ts";
import { writePrivateKey } from "../../../src/crypto/keys/key-files.ts";
import { createFolders, writeFile } from "../../../src/files/operations.ts";
import { usageError } from "../../../src/settings/flags.ts";
import { print } from "../../../src/settings/io.ts";
import { encodeCertificates, issueCredential } from "../../../src/x509/issuing/certificate.ts";
import { templates } from "./templates.ts";

/** The versions with which Lichen's own types are checked. */
function typeCheckers(): object {
  const { devDependencies } = JSON.parse(readFileSync(join(packageFolder(), "package.json"), "utf8")) as {
    devDependencies: Record<string, string>;
  };
  return { "@types/node": devDependencies["@types/node"], typescript: devDependencies.typescript };
}

export const command = defineCommand({
  summary: "Make a project for a program of your own.",
  operands: "DIR",
  flags: {},
  details: "The program is DIR/src/main.ts. The project gets a test, and keys for development. No file is replaced.",
  example: "lichen init till",
  async run({ platform, operands: [folder = "."] }) {
    const name =
      basename(resolve(folder))
        .toLowerCase()
        .match(/[a-z\d]+/g)
        ?.join("-") ?? "app";
    const files = templates(name, packageFolder(), typeCheckers());
    const taken = [...Object.keys(files), "keys"].map((path) => join(folder, path)).find(existsSync);
    if (taken) throw usageError(`${quote(taken)} exists already. Choose another folder.`);

    const write = async (path: string, text: string): Promise<void> => {
      await createFolders(platform.files, dirname(join(folder, path)));
      await writeFile(platform.files, join(folder, path), encodeUtf8(text));
    };
    for (const [path, text] of Object.entries(files)) await write(path, text);
    const root = await issueCredential(platform, { kind: "ca", subject: "CN=Development root" });
    const signer = await issueCredential(platform, { kind: "code", subject: "CN=Development signer", issuer: root });
    for (const [owner, { chain, key }] of Object.entries({ root, signer })) {
      await write(`keys/${owner}.pem`, encodeCertificates(chain));
      await writePrivateKey(platform, join(folder, "keys", `${owner}.key`), key);
    }
    await print(platform, `Made ${printable(folder)}. In it, run "npm install" and then "npm start".`);
  },
});
