import js from "@eslint/js";
import globals from "globals";
import typescript from "typescript-eslint";

/** A folder of src/ imports only from the rows above its own. */
const LAYERS = [
  ["base"],
  ["hal"],
  ["net"],
  ["asn1", "files", "compression"],
  ["crypto", "http", "gateway"],
  ["x509", "archive", "terminal"],
  ["cms", "tls", "ssh"],
  ["https", "settings"],
  ["websocket"],
  ["mail", "ftp", "mqtt", "proxy", "time", "enrol", "deploy"],
  ["fleet", "web"],
  ["cli"],
];

const importDirection = LAYERS.flatMap((row, index) =>
  row.map((folder) => {
    const forbidden = [...LAYERS.slice(index).flat(), "targets", "emulator"].filter((other) => other !== folder);
    const patterns = [
      { regex: `^(\\.\\./)+(${forbidden.join("|")})/`, message: `${folder}/ imports only from the layers above it.` },
      { regex: "^node:", message: "The core reaches the world only through the platform." },
    ];
    // An index may gather names from below, and nothing in src/ imports one.
    return {
      files: [`src/${folder}/**`],
      ignores: ["src/{tls,http}/index.ts"],
      rules: { "no-restricted-imports": ["error", { patterns }] },
    };
  }),
);

const plumbing = {
  files: ["src/**"],
  ignores: ["src/net/**"],
  rules: {
    "no-restricted-syntax": [
      "error",
      { selector: "MemberExpression[property.name='setTimer']", message: "Use net/timers.ts or net/progress.ts." },
      {
        selector: "CallExpression[callee.property.name='accept'][arguments.length=0]",
        message: "Use net/serve.ts, the one accept loop.",
      },
    ],
  },
};

export default [
  { ignores: ["dist", ".cache", "**/*.generated.ts", "test/formats/samples"] },
  js.configs.recommended,
  { rules: { eqeqeq: "error", "prefer-const": "error" } },
  { files: ["**/*.{js,mjs,cjs}"], languageOptions: { globals: globals.node } },
  { files: ["test/**"], languageOptions: { globals: globals.mocha } },
  ...typescript.config({
    files: ["{src,targets,emulator}/**/*.ts"],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { project: "./tsconfig.json" } },
    rules: {
      "@typescript-eslint/explicit-module-boundary-types": "error",
      "@typescript-eslint/switch-exhaustiveness-check": ["error", { considerDefaultExhaustiveForUnions: true }],
      // `async` turns a throw into a rejection, which the asynchronous interfaces promise.
      "@typescript-eslint/require-await": "off",
    },
  }),
  ...typescript.config({ files: ["examples/*.ts"], extends: [typescript.configs.recommended] }),
  ...importDirection,
  plumbing,
];
