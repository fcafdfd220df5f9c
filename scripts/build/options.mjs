// The esbuild options that every bundle shares.
import { builtinModules } from "node:module";

export const LANGUAGE = {
  format: "esm",
  target: "es2020",
  tsconfigRaw: { compilerOptions: { useDefineForClassFields: false, verbatimModuleSyntax: true } },
  logLevel: "silent",
};

export const MINIFIED = { ...LANGUAGE, bundle: true, minify: true, legalComments: "none", write: false };

const NODE_MODULE = new RegExp(`^(node:.*|std|${builtinModules.join("|")})$`);

/** Only the `quickjs` target's own binding and entry may import `std` and `os`, which there are QuickJS's. */
const refuseNodeImports = {
  name: "refuse-node-imports",
  setup(build) {
    build.onResolve({ filter: NODE_MODULE }, ({ path, importer }) =>
      ["std", "os"].includes(path) && /targets.quickjs.(engine|main)\.ts$/.test(importer)
        ? { external: true }
        : { errors: [{ text: `A portable bundle cannot import "${path}".` }] },
    );
  },
};

export const PORTABLE = {
  ...MINIFIED,
  platform: "neutral",
  mainFields: ["module", "main"],
  plugins: [refuseNodeImports],
};
