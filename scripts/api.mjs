// Makes api.txt and docs/reference from the built types. It fails if one of them differs; with --write it updates them.
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import ts from "typescript";
import { referencePages } from "./reference/index.mjs";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));
const LISTING = "api.txt";

const { exports: subpaths } = JSON.parse(readFileSync("package.json", "utf8"));
const entries = Object.entries(subpaths)
  .filter(([, file]) => file.endsWith(".js"))
  .map(([subpath, file]) => [subpath.replace(".", "lichen"), file.replace(/\.js$/, ".d.ts")]);
if (!entries.every(([, file]) => existsSync(file))) {
  console.error('The types are not built. Run "npm run build" first.');
  process.exit(2);
}
const program = ts.createProgram(
  entries.map(([, file]) => file),
  { module: ts.ModuleKind.NodeNext, target: ts.ScriptTarget.ES2022, strict: true, types: ["node"] },
);
const checker = program.getTypeChecker();
const printer = ts.createPrinter({ removeComments: true });

const resolved = (symbol) => (symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol);
const statementOf = (node) => (ts.isVariableDeclaration(node) ? node.parent.parent : node);
const isOurs = (node) =>
  !ts.isSourceFile(node) &&
  ts.isSourceFile(statementOf(node).parent) &&
  node.getSourceFile().fileName.includes("dist/lib/");
const byName = (a, b) => (a.name < b.name ? -1 : Number(a.name > b.name));

function textOf(symbol, name = symbol.name) {
  const printed = symbol.declarations.map((node) =>
    printer.printNode(ts.EmitHint.Unspecified, statementOf(node), node.getSourceFile()),
  );
  const text = printed
    .join("\n")
    .replace(/^ +private .*\n|^(export )?(declare )?|import\("[^"]*"\)\./gm, "")
    .replace(/"(?:[^"\\]|\\.)*"/g, (literal) => (literal.length > 100 ? "string" : literal));
  return (name === symbol.name ? text : `${name}: ${text}`).replace(/^( {4})+/gm, (indent) =>
    indent.slice(indent.length / 2),
  );
}

/** A type that is only mentioned is part of the promise too. */
function addMentioned(symbol, found) {
  const visit = (node) => {
    const named = ts.isIdentifier(node) && checker.getSymbolAtLocation(node);
    const target = named && resolved(named);
    if (target?.declarations?.some(isOurs) && !found.has(target)) addMentioned(target, found.add(target));
    ts.forEachChild(node, visit);
  };
  symbol.declarations.forEach(visit);
}

const [exported, mentioned, sections, exportsByPath] = [new Map(), new Set(), [], new Map()];
for (const [subpath, file] of entries) {
  const [lines, names] = [[], []];
  exportsByPath.set(subpath, names);
  for (const named of checker
    .getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file)))
    .sort(byName)) {
    const symbol = resolved(named);
    lines.push(exported.has(symbol) ? `${named.name}: as in ${exported.get(symbol)}` : textOf(symbol, named.name));
    if (!exported.has(symbol)) exported.set(symbol, subpath);
    names.push({ name: named.name, statements: symbol.declarations.map(statementOf), home: exported.get(symbol) });
    addMentioned(symbol, mentioned);
  }
  sections.push(`== ${subpath}\n\n${lines.join("\n")}\n`);
}
const unnamed = [...mentioned].filter((symbol) => !exported.has(symbol)).sort(byName);
sections.push(`== Mentioned above, and not exported\n\n${unnamed.map((symbol) => textOf(symbol)).join("\n")}\n`);
// A constant that only spells out a union needs no name of its own.
for (const { name } of unnamed.filter(({ flags }) => flags & ts.SymbolFlags.Type)) {
  console.error(`A public signature names the type ${name}, so an index.ts must export it.`);
  process.exitCode = 1;
}

mkdirSync("docs/reference", { recursive: true });
for (const [path, text] of [[LISTING, sections.join("\n")], ...(await referencePages(exportsByPath))]) {
  if (process.argv.includes("--write")) writeFileSync(path, text);
  const [now, kept] = [text.split("\n"), existsSync(path) ? readFileSync(path, "utf8").split(/\r?\n/) : []];
  const at = [...now, undefined].findIndex((line, index) => line !== kept[index]);
  if (at < 0) continue;
  console.error(`The source differs from ${path}, line ${at + 1}:\n- ${kept[at]}\n+ ${now[at]}`);
  console.error('If nothing that was released is broken, run "npm run api -- --write".');
  process.exitCode = 1;
}
