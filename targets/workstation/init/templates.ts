// The files of a new project.

const json = (value: unknown): string => `${JSON.stringify(value, null, 2)}\n`;

const MAIN = `import { platform } from "lichen/quickjs"; // Any target's entry gives the one that is running.

const [name = "world"] = process.argv.slice(2);
console.log(\`Hello, \${name}, from \${platform.name}.\`);
`;

const TEST = `import assert from "node:assert/strict";
import { test } from "node:test";
import { emulate } from "lichen/emulator";

for (const target of ["quickjs", "ce"]) {
  test(\`it greets on \${target}\`, async () => {
    const { status, stdout } = await emulate(target, { app: "src/main.ts", args: ["till"] });
    assert.deepEqual([status, stdout], [0, \`Hello, till, from \${target}.\\n\`]);
  });
}
`;

const README = `Run \`npm install\` first. The program is \`src/main.ts\`.

- \`npm start\` runs it in the emulator, and \`npm run watch\` does so again at each change.
- \`npm run typecheck\` and \`npm test\` check it.
- \`npm run image\` builds and signs \`app.img\`. Raise \`--version\` in \`package.json\` for each release.
- \`npx lichen flash app.img --to emulator:device --roots keys/root.pem\` installs it.

The keys in \`keys/\` have no password, and are for development. Whoever holds them can update any device that was flashed
with \`keys/root.pem\`.
`;

/** `lichen` is named by its folder, so that no package of the same name can be installed in its place. */
export function templates(name: string, lichenFolder: string, devDependencies: object): Record<string, string> {
  const signing = "--cert keys/signer.pem --key keys/signer.key";
  return {
    "package.json": json({
      name,
      private: true,
      type: "module",
      scripts: {
        start: "lichen emulate quickjs run src/main.ts",
        watch: "lichen emulate quickjs run --watch src/main.ts",
        typecheck: "tsc",
        test: "node --test test/main.test.js",
        image: `lichen image build src/main.ts --target quickjs --version 1 ${signing} --source-map app.map --out app.img`,
      },
      dependencies: { lichen: `file:${lichenFolder}` },
      devDependencies,
    }),
    "tsconfig.json": json({
      compilerOptions: {
        ...{ target: "ES2022", lib: ["ES2022"], module: "Preserve", types: ["node"] },
        ...{ strict: true, allowImportingTsExtensions: true, skipLibCheck: true, noEmit: true },
      },
      include: ["src"],
    }),
    "src/main.ts": MAIN,
    "test/main.test.js": TEST,
    "README.md": README,
    ".gitignore": "node_modules/\nkeys/\ndevice/\n*.img\n*.map\n",
  };
}
