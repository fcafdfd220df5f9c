// What fails the build: a bundle over its budget, or a default one with a legacy cipher. Each is made as a user's would be.
import { build } from "esbuild";
import { readFileSync } from "node:fs";
import { PORTABLE } from "./options.mjs";

/** `uses` gives the names taken from each module. `without` lists files that are not counted, and `beyond` what is there anyway. */
const BUDGETS = [
  {
    name: "The validator with revocation, without roots",
    uses: { "src/x509/index.ts": ["validate", "readCertificates"] },
    without: ["*-roots.generated.ts"],
    maxBytes: 140_000,
  },
  {
    name: "A default TLS client with the validator, without roots",
    uses: { "src/tls/index.ts": ["connectTls"], "src/x509/index.ts": ["validate", "readCertificates"] },
    without: ["*-roots.generated.ts"],
    maxBytes: 285_000,
  },
  {
    name: "The minimal TLS client with the validator, without roots",
    uses: { "src/tls/minimal/index.ts": ["connectMinimalTls"], "src/x509/index.ts": ["validate", "readCertificates"] },
    without: ["*-roots.generated.ts"],
    maxBytes: 215_000,
  },
  {
    name: "MQTT with its outbox, beyond the TLS client",
    uses: { "src/mqtt/index.ts": ["connectMqtt", "openOutbox"] },
    beyond: { "src/tls/index.ts": ["connectTls"] },
    without: ["*-roots.generated.ts"],
    maxBytes: 30_000,
  },
];

const inputsOf = ({ outputs }) => Object.entries(Object.values(outputs)[0].inputs);

/** `libraryBytes` is the part that comes from other people's packages. */
async function measure({ uses, beyond, without = [] }) {
  if (beyond) {
    const [all, base] = await Promise.all([uses, {}].map((more) => measure({ uses: { ...beyond, ...more }, without })));
    return { bytes: all.bytes - base.bytes, libraryBytes: all.libraryBytes - base.libraryBytes };
  }
  const contents = Object.entries(uses).map(([path, names]) => `export { ${names.join(", ")} } from "./${path}";`);
  const { outputFiles, metafile } = await build({
    ...PORTABLE,
    stdin: { contents: contents.join("\n"), resolveDir: "." },
    external: without,
    metafile: true,
  });
  const libraries = inputsOf(metafile).filter(([path]) => path.includes("node_modules/"));
  const libraryBytes = libraries.reduce((sum, [, { bytesInOutput }]) => sum + bytesInOutput, 0);
  return { bytes: outputFiles[0].contents.length, libraryBytes };
}

export function measureBudgets(budgets = BUDGETS) {
  return Promise.all(budgets.map(async (budget) => ({ ...budget, ...(await measure(budget)) })));
}

/** Old hashes are not ciphers. OCSP names certificates by SHA-1, and an NTLM login that is asked for needs MD4. */
const LEGACY_CIPHER = /^src\/(crypto\/legacy\/(?!hashes|md4)|(tls|ssh)\/(legacy|vulnerable)\/)/;

/** The legacy files that end up in a bundle of all that `entry` exports. */
export async function legacyIn(entry) {
  const { metafile } = await build({ ...PORTABLE, entryPoints: [entry], metafile: true });
  return inputsOf(metafile)
    .filter(([path, { bytesInOutput }]) => bytesInOutput > 0 && LEGACY_CIPHER.test(path))
    .map(([path]) => path);
}

/** Each portable subpath that is not for legacy algorithms, with those that it holds all the same. Saved tunnels may name old ones. */
export function findLegacy() {
  const entries = Object.values(JSON.parse(readFileSync("package.json", "utf8")).exports)
    .map((path) => path.replace(/^\.\/dist\/lib\/(.*)\.js$/, "$1.ts"))
    .filter((path) => path.startsWith("src/") && !/legacy|vulnerable|proxy\/config/.test(path));
  return Promise.all(entries.map(async (entry) => ({ entry, files: await legacyIn(entry) })));
}

/** Why the build must fail, given what `measureBudgets` and `findLegacy` found. */
export function objectionsTo(budgets, legacy) {
  return [
    ...budgets
      .filter(({ bytes, maxBytes }) => bytes > maxBytes)
      .map(({ name, bytes, maxBytes }) => `${name} takes ${bytes} bytes, which is over its budget of ${maxBytes}.`),
    ...legacy
      .filter(({ files }) => files.length > 0)
      .map(({ entry, files }) => `A bundle of ${entry} holds legacy code: ${files.join(", ")}.`),
  ];
}
