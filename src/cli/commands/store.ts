import { printable } from "../../base/text.ts";
import { formatTime } from "../../base/time.ts";
import { encryptEnrolments } from "../../enrol/record.ts";
import type { Platform } from "../../hal/platform.ts";
import { CREDENTIAL_FLAGS } from "../../settings/credentials.ts";
import { usageError } from "../../settings/flags.ts";
import { PASSWORD_FLAGS, print, printJson, printMessage } from "../../settings/io.ts";
import { type Certificate, nameOf } from "../../x509/certificate.ts";
import { seemsSelfSigned } from "../../x509/chain.ts";
import { addToStore, encryptStoredKeys, removeFromStore } from "../../x509/store/change.ts";
import { STORE_NAMES, type StoreName } from "../../x509/store/entries.ts";
import { entriesCalled, findInStores, type StoreQuery } from "../../x509/store/find.ts";
import { readContents } from "../cert/contents.ts";
import { type CommandGroup, defineCommand, JSON_FLAG } from "../command.ts";

function parseStore(text: string): StoreName {
  const store = STORE_NAMES.find((name) => name === text.toLowerCase());
  if (store) return store;
  throw usageError(`STORE must be one of ${STORE_NAMES.join(", ")}.`);
}

/** Prints the matches. Returns how many there were, and whether any entry is damaged. */
async function report(
  platform: Platform,
  query: StoreQuery,
  json: boolean,
): Promise<[count: number, isDamaged: boolean]> {
  const errors: Error[] = [];
  const found = await findInStores(platform, { ...query, onUnusable: (error) => errors.push(error) });
  for (const { message } of errors) await printMessage(platform, message);
  const certificates = found.map(({ certificate, ...rest }) => ({
    ...rest,
    ...certificate.toJSON(),
    sha1: certificate.sha1,
  }));
  const lines = found.map(({ store, certificate: { sha256, notAfter, subject }, name, hasPrivateKey }) =>
    [
      store.padEnd(10),
      sha256,
      formatTime(notAfter),
      hasPrivateKey ? "key" : "   ",
      subject.toString(),
      name ? `(${printable(name)})` : "",
    ]
      .join("  ")
      .trimEnd(),
  );
  if (json) await printJson(platform, { certificates });
  else await (found.length > 0 ? print(platform, lines.join("\n")) : printMessage(platform, "Nothing was found."));
  return [found.length, errors.length > 0];
}

const add = defineCommand({
  summary: "Add a file's certificates to my, root, ca or disallowed.",
  operands: "STORE FILE",
  flags: {
    key: CREDENTIAL_FLAGS.key,
    ...PASSWORD_FLAGS,
    name: { value: "TEXT", help: "A name for it, as in cert:/my/NAME." },
    all: { help: "Add every certificate of a chain to root or disallowed." },
  },
  details:
    "my takes an identity with its key, and puts its intermediates into ca.\n" +
    "Of a chain, root takes only the top, and disallowed only the leaf.",
  example: "lichen store add my till.pfx --name till",
  async run({ platform, flags, operands }) {
    const store = parseStore(operands[0]!);
    const { credentials, certificates } = await readContents(platform, operands[1]!, flags, { keys: store === "my" });
    if (store === "my" && credentials.length > 0) {
      for (const credential of credentials) {
        await addToStore(platform, store, credential, { name: flags.name ?? credential.name });
        await printMessage(platform, `Added ${nameOf(credential.chain[0]!)} to my, with its key.`);
      }
      return;
    }
    if (certificates.length === 0) throw usageError("The file holds no certificate.");
    // A chain's file must not make a trust anchor of its leaf, or ban the CA of a whole fleet.
    const issuerNames = new Set(certificates.filter((one) => !one.isSelfIssued).map(({ issuer }) => issuer.key));
    const issuers = new Set(certificates.map(({ subject }) => subject.key).filter((name) => issuerNames.has(name)));
    const isTop = (one: Certificate): boolean => seemsSelfSigned(one) || !issuers.has(one.issuer.key);
    const isBottom = (one: Certificate): boolean => !issuers.has(one.subject.key);
    const chosen =
      flags.all || store === "ca" ? certificates : certificates.filter(store === "root" ? isTop : isBottom);
    for (const certificate of chosen) {
      await addToStore(platform, store, certificate, { name: flags.name });
      await printMessage(platform, `Added ${nameOf(certificate)} to ${store}.`);
    }
    if (chosen.length < certificates.length)
      await printMessage(platform, "The rest of the chain is left out. --all adds it.");
  },
});

const remove = defineCommand({
  summary: "Remove a certificate, and its key, by thumbprint, name, subject, host or mail address.",
  operands: "STORE NAME",
  flags: { all: { help: "Remove every match, where there are several." } },
  example: "lichen store remove my till",
  async run({ platform, flags, operands }) {
    const store = parseStore(operands[0]!);
    const entries = await entriesCalled(platform, store, operands[1]!);
    if (entries.length > 1 && !flags.all)
      throw usageError(`${entries.length} certificates match. Give a thumbprint, or add --all.`);
    for (const { certificate } of entries) {
      await removeFromStore(platform, store, certificate);
      await printMessage(platform, `Removed ${nameOf(certificate)} from ${store}.`);
    }
  },
});

const list = defineCommand({
  summary: "List one store, or all four.",
  operands: "[STORE]",
  flags: JSON_FLAG,
  example: "lichen store list my",
  async run({ platform, flags, operands }) {
    const [, isDamaged] = await report(platform, { store: operands.map(parseStore)[0] }, flags.json);
    return isDamaged ? 1 : 0;
  },
});

const find = defineCommand({
  summary: "Find certificates. The exit status is 1 if there are none.",
  operands: "[STORE]",
  flags: {
    thumbprint: { value: "HEX", help: "Its SHA-256 or SHA-1." },
    subject: { value: "NAME", help: 'Its common name, or attributes such as "O=Plant".' },
    name: { value: "TEXT", help: "The name that it was added under." },
    host: { value: "NAME|IP", help: "A host that it is for." },
    email: { value: "ADDRESS", help: "A mailbox that it is for." },
    "has-key": { help: "Only those with a private key." },
    valid: { help: "Only those within their dates now." },
    ...JSON_FLAG,
  },
  example: "lichen store find --host till-7.example.org --has-key --valid",
  async run({ platform, flags: { json, valid, "has-key": hasKey, ...query }, operands }) {
    const filters = {
      store: operands.map(parseStore)[0],
      hasPrivateKey: hasKey || undefined,
      validNow: valid || undefined,
    };
    const [count] = await report(platform, { ...query, ...filters }, json);
    return count > 0 ? 0 : 1;
  },
});

const encrypt = defineCommand({
  summary: "Encrypt the keys and enrolment records that were stored without --store-secret.",
  flags: {},
  example: "lichen store encrypt --state /var/lib/lichen",
  async run({ platform }) {
    const [keys, records] = [await encryptStoredKeys(platform), await encryptEnrolments(platform)];
    await printMessage(platform, `Keys encrypted: ${keys}. Enrolment records encrypted: ${records}.`);
  },
});

export const command: CommandGroup = {
  summary: "Manage the device's certificate stores.",
  example: "lichen store add root plant-ca.pem",
  commands: { add, remove, list, find, encrypt },
};
