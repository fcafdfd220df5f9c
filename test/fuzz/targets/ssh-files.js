// The lists of keys that SSH reads, through to their use.
import { encodeBase64 } from "../../../src/base/base64.ts";
import { encodeUtf16, encodeUtf8 } from "../../../src/base/text.ts";
import { readKeyFiles } from "../../../src/cli/ssh/users.ts";
import { hmac } from "../../../src/crypto/hashes/hmac.ts";
import { sha1 } from "../../../src/crypto/legacy/hashes.ts";
import { writeFile } from "../../../src/files/index.ts";
import { loadHostTrust } from "../../../src/ssh/client/known-hosts.ts";
import { createUserList, encodeSshPublicKey } from "../../../src/ssh/index.ts";
import { keyOf } from "../credentials.js";
import { demand } from "../device.js";
import { asText } from "../mutate.js";

const SAVED = [encodeUtf8, (text) => encodeUtf16(`\ufeff${text.replaceAll("\n", "\r\n")}`, "le")];

async function keysOf(device) {
  const keys = [];
  for (const name of ["ed25519", "p256", "rsa2048"]) keys.push((await keyOf(device, name)).publicKey);
  return [keys[0], ...keys.map(encodeSshPublicKey)];
}

export const targets = {
  async "known-hosts"(device) {
    const [key, own, ec, rsa] = await keysOf(device);
    const salt = device.random.bytes(20);
    const hashed = `|1|${encodeBase64(salt)}|${encodeBase64(hmac(device, sha1, salt, encodeUtf8("[till]:2222")))}`;
    const lines = [
      "# hosts",
      `a,t?l*,!b ${own} café`,
      `${hashed} ${own}`,
      `@revoked * ${ec}`,
      `@cert-authority * ${rsa}`,
    ];
    const hosts = [{ host: "till" }, { host: "till", port: 2222 }, { host: "new", trustOnFirstUse: true }];
    return SAVED.flatMap((save) =>
      hosts.map((host) => async (device, alter) => {
        await writeFile(device.files, "/known", alter(save(lines.join("\n")), asText));
        await (await loadHostTrust(device, { ...host, knownHosts: "/known" })).check(key);
        // A host that was accepted is on record now, however damaged the file is.
        const again = await loadHostTrust(device, { ...host, knownHosts: "/known", trustOnFirstUse: false });
        await again.check(key).catch((error) => Promise.reject(new Error(error.message)));
      }),
    );
  },

  async "authorized-keys"(device) {
    const [key, own, ec, rsa] = await keysOf(device);
    const block = [
      "---- BEGIN SSH2 PUBLIC KEY ----",
      'Comment: "a\\',
      'b"',
      ec.split(" ")[1],
      "---- END SSH2 PUBLIC KEY ----",
    ];
    const lines = [
      "# keys",
      `from="10.0.0.*",command="a \\"b\\"" ${rsa}`,
      ...block,
      `no-user-rc,no-x11-forwarding ${own} ann`,
    ];
    return SAVED.map((save) => async (device, alter) => {
      await writeFile(device.files, "/keys", alter(save(lines.join("\n")), asText));
      const keys = await readKeyFiles({ ...device, process: { stderr: { write: async () => {} } } }, ["/keys"]);
      const users = createUserList(device, { path: "/users" });
      await users.add({ name: "ann", root: "/", keys });
      await users.list();
      demand((await users.authenticate({ user: "ann", passed: [], method: "publickey", key })).outcome === "accept");
    });
  },
};
