// Whatever compiled against the types of release 0.1.0 must compile against today's.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import ts from "typescript";
import { buildRelease, releasedExamples } from "../../support/release.js";
import { PROJECT } from "../../support/workstation.js";

/** Only Lichen makes these, so what they have gained is asked of no program. */
const HAVE_MORE_MEMBERS = ["GatewayNetwork", "MailClient", "Pop3Client", "SftpClient", "ZipArchive"];
/** These allow more than they did. A program that passes one in is not affected. */
const ALLOW_MORE = [
  ...["CreateZipOptions", "GenerateOptions", "HttpsClientOptions", "NewZipEntry", "TrustOptions", "ZipWriterOptions"],
  // A `switch` that must name every case needs the new ones.
  ...["ProblemCode", "PublicKey", "Refusal", "SignatureAlgorithm", "ZipMethod"],
];

/** From "lichen/tls" to its built module. */
function modulesOf(folder) {
  const { exports } = JSON.parse(readFileSync(join(folder, "package.json"), "utf8"));
  const modules = Object.entries(exports).filter(([, file]) => file.endsWith(".js"));
  return new Map(modules.map(([path, file]) => [path.replace(".", "lichen"), join(folder, file)]));
}

const typesOf = (module) => module.replace(/js$/, "d.ts");

/** `texts` stand in for files, and "lichen" is today's. */
function compile(roots, texts = new Map()) {
  const options = {
    ...{
      strict: true,
      noEmit: true,
      allowImportingTsExtensions: true,
      module: ts.ModuleKind.NodeNext,
      target: ts.ScriptTarget.ES2022,
    },
    ...{ types: ["node"], typeRoots: [join(PROJECT, "node_modules/@types")] },
    paths: Object.fromEntries([...modulesOf(PROJECT)].map(([name, module]) => [name, [typesOf(module)]])),
  };
  const host = ts.createCompilerHost(options);
  const { readFile, fileExists } = host;
  host.readFile = (path) => texts.get(path) ?? readFile(path);
  host.fileExists = (path) => texts.has(path) || fileExists(path);
  return ts.createProgram(roots, options, host);
}

function problemsIn(program, path) {
  const file = program.getSourceFile(path);
  return [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)].map((problem) => ({
    line: file.getLineAndCharacterOfPosition(problem.start).line,
    message: ts.flattenDiagnosticMessageText(problem.messageText, "\n"),
  }));
}

/** Every released name: `{ subpath, name, symbol }`. */
function releasedExports() {
  const modules = modulesOf(buildRelease());
  const program = compile([...modules.values()].map(typesOf));
  const checker = program.getTypeChecker();
  return [...modules].flatMap(([subpath, module]) =>
    checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(typesOf(module)))).map((named) => ({
      subpath,
      name: named.name,
      symbol: named.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(named) : named,
    })),
  );
}

/**
 * Gives each public declaration of the release the prefix "Old", and its own name to today's. So an old signature speaks
 * of today's types, as an old program does.
 */
function withTodaysNames(exports) {
  const [edits, texts] = [new Map(), new Map()];
  for (const [symbol, { subpath, name }] of new Map(exports.map((each) => [each.symbol, each]))) {
    const file = symbol.declarations[0].getSourceFile();
    const added = `\nimport { ${name} as ${symbol.name} } from "${subpath}";\nexport { ${symbol.name} };`;
    const renames = symbol.declarations.map((node) => [node.name.getStart(), "Old"]);
    edits.set(file, [...(edits.get(file) ?? []), ...renames, [file.text.length, added]]);
  }
  for (const [file, insertions] of edits) {
    const insert = (text, [at, added]) => text.slice(0, at) + added + text.slice(at);
    const text = insertions.sort(([a], [b]) => b - a).reduce(insert, file.text);
    texts.set(file.fileName, text.replace(/^ +private (?!constructor).*$/gm, ""));
  }
  return texts;
}

/** Each is `[label, from, to]`: the first type must be assignable to the second. */
function demandsOf({ subpath, name, symbol }) {
  const [declaration] = symbol.declarations;
  const [today, old] = [
    `import("${subpath}").${name}`,
    `import("${declaration.getSourceFile().fileName.replace(/d\.ts$/, "js")}").Old${symbol.name}`,
  ];
  if (symbol.flags & ts.SymbolFlags.Value) return [[`${name} as a value`, `typeof ${today}`, `typeof ${old}`]];
  const given = declaration.typeParameters ? `<${declaration.typeParameters.map(() => "any")}>` : "";
  return [
    [`the keys of ${name}`, `keyof ${old}${given}`, `keyof ${today}${given}`],
    [`${name} from a program`, old + given, today + given],
    [`${name} from Lichen`, today + given, old + given],
  ];
}

describe("the API of release 0.1.0", function () {
  this.timeout(300_000);
  let exports;
  before(() => void (exports = releasedExports()));

  it("is all there when today's modules are loaded", async () => {
    const values = exports.filter(({ symbol }) => symbol.flags & ts.SymbolFlags.Value);
    assert.ok(values.length > 150, `${values.length}`);
    const [old, today] = [modulesOf(buildRelease()), modulesOf(PROJECT)];
    assert.deepEqual(
      [...old.keys()].filter((subpath) => !today.has(subpath)),
      [],
    );
    // These two load only on their own engines.
    for (const { subpath, name } of values.filter(({ subpath }) => !/\/(quickjs|ce)$/.test(subpath))) {
      const load = async (modules) => typeof (await import(pathToFileURL(modules.get(subpath))))[name];
      assert.equal(await load(today), await load(old), `${name} in ${subpath}`);
    }
  });

  it("has today's signatures assignable to its own, and its manual's programs compile", () => {
    const [texts, demands] = [withTodaysNames(exports), exports.flatMap(demandsOf)];
    demands.push(["the control", 'import("lichen").Address', 'import("lichen").Platform']);
    const lines = demands.map(
      ([, from, to], index) => `export const demand${index} = (given: ${from}): ${to} => given;`,
    );
    const checks = join(PROJECT, ".cache", "demands.mts");
    const nameOf = (code, index) => /^\/\/ ([\w-]+\.ts)\n/.exec(code)?.[1] ?? `example-${index}.mts`;
    const examples = releasedExamples().map((code, index) => [join(PROJECT, ".cache", nameOf(code, index)), code]);
    assert.ok(examples.length > 15, `${examples.length}`);
    const roots = new Map([[checks, lines.join("\n")], ...examples]);
    const program = compile([...roots.keys()], new Map([...texts, ...roots]));

    // A name that did not resolve would be `any`, which is assignable to everything.
    for (const path of [...texts.keys(), ...examples.map(([path]) => path)])
      assert.deepEqual(problemsIn(program, path), [], path);
    const unmet = new Map(problemsIn(program, checks).map(({ line, message }) => [demands[line][0], message]));
    const expected = [
      "the control",
      ...HAVE_MORE_MEMBERS.map((name) => `${name} from a program`),
      ...ALLOW_MORE.map((name) => `${name} from Lichen`),
    ];
    assert.deepEqual(
      [...unmet].filter(([label]) => !expected.includes(label)),
      [],
    );
    assert.deepEqual([...unmet.keys()].sort(), expected.sort());
  });
});
