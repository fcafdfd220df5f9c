// Lets targets/program/rejections.ts see the rejections that no method of `Promise` takes part in. It only adds calls
// that hand back their argument: each function keeps its kind, each `await` its place, and each line its number.
import type { AnyNode, BlockStatement } from "acorn";
import { forEachChild, parseModule } from "./syntax.ts";

/** The variables that the launcher fills with the hooks. */
export const HOOKS = ["__lichenThrown", "__lichenReturned", "__lichenConstructed", "__lichenDropped"] as const;
const [THROWN, RETURNED, CONSTRUCTED, DROPPED] = HOOKS;
const CATCH = `} catch (reason) { throw ${THROWN}(reason); }`;

const NEVER_A_PROMISE = /^(Literal|TemplateLiteral|(Await|Object|Array|Binary|Unary|Update)Expression)$/;

const isFunction = (node: AnyNode | undefined): node is Extract<AnyNode, { async: boolean }> =>
  node !== undefined && "async" in node;

/** At a function's top level a name may be both a function and a `var`, or two functions. In a block it may not. */
function canBeBlock(body: BlockStatement): boolean {
  const functions = body.body.flatMap((node) => (node.type === "FunctionDeclaration" ? node.id.name : []));
  let isClash = new Set(functions).size < functions.length;
  const search = (node: AnyNode, isInVar: boolean): void => {
    if (isFunction(node)) return;
    if (node.type === "Identifier") isClash ||= isInVar && functions.includes(node.name);
    else if (node.type === "VariableDeclaration" && node.kind === "var")
      for (const { id } of node.declarations) search(id, true);
    else forEachChild(node, (child) => search(child, isInVar));
  };
  if (functions.length > 0) search(body, false);
  return !isClash;
}

/** Whether a place in `code` comes from a wanted file. esbuild opens each file's part with its path in a comment. */
function createFileTest(code: string, isWanted: (path: string) => boolean): (at: number) => boolean {
  const parts = [...code.matchAll(/^\/\/ (.+)$/gm)].map(({ index, 1: path = "" }) => ({
    index,
    isWanted: isWanted(path),
  }));
  const spans = parts.flatMap(({ index, isWanted }, i) =>
    isWanted ? [{ from: index, to: parts[i + 1]?.index ?? Infinity }] : [],
  );
  return (at) => spans.some(({ from, to }) => at >= from && at < to);
}

/** The call whose result a statement throws away. */
function droppedCall(node: AnyNode): AnyNode | undefined {
  if (node.type !== "ExpressionStatement") return undefined;
  const { expression } = node;
  const value =
    expression.type === "UnaryExpression" && expression.operator === "void" ? expression.argument : expression;
  const isCall = /^(Call|New|Chain)Expression$/.test(value.type);
  return isCall && !("callee" in value && value.callee.type === "Super") ? value : undefined;
}

/** A hook on every dropped result would slow inner loops, so only the files that `isOwn` names get those. */
export function addRejectionHooks(code: string, isOwn: (path: string) => boolean = () => false): string {
  const isInOwnFile = createFileTest(code, isOwn);
  const insertions: [at: number, text: string][] = [];

  function surround(start: number, end: number, before: string, after: string, inside: () => void): void {
    insertions.push([start, before]);
    inside();
    insertions.push([end, after]);
  }

  /** An `async` function that returns a promise is rejected when that promise is. */
  function visitResult(node: AnyNode): void {
    if (NEVER_A_PROMISE.test(node.type)) return visit(node, true);
    surround(node.start, node.end, ` ${RETURNED}((`, "))", () => visit(node, true));
  }

  function visit(node: AnyNode, isInAsync: boolean): void {
    if (isFunction(node)) {
      const { body, params } = node;
      for (const parameter of params) visit(parameter, false);
      // The promises of a generator are awaited by the loop that runs it.
      if (!node.async || node.generator) return visit(body, false);
      if (body.type !== "BlockStatement") {
        // The body's own span leaves out any brackets around it.
        const arrow = code.lastIndexOf("=>", body.start) + 2;
        return surround(arrow, node.end, "{ try { return (", `); ${CATCH} }`, () => visitResult(body));
      }
      if (!canBeBlock(body)) return visit(body, true);
      return surround(body.start + 1, body.end - 1, " try {", CATCH, () => visit(body, true));
    }
    if (node.type === "ReturnStatement" && node.argument && isInAsync) return visitResult(node.argument);
    const dropped = droppedCall(node);
    if (dropped && isInOwnFile(node.start))
      return surround(dropped.start, dropped.end, `${DROPPED}(`, ")", () => visit(dropped, isInAsync));
    if (node.type === "NewExpression") {
      const { callee, arguments: args } = node;
      if (/promise/i.test(code.slice(callee.start, callee.end)) || (args.length === 1 && isFunction(args[0]))) {
        surround(callee.start, callee.end, `(${CONSTRUCTED}((`, ")))", () => visit(callee, isInAsync));
        return args.forEach((argument) => visit(argument, isInAsync));
      }
    }
    forEachChild(node, (child) => visit(child, isInAsync));
  }

  visit(parseModule(code), false);
  // The sort is stable, so what is inserted at one place stays nested.
  insertions.sort(([a], [b]) => a - b);
  const pieces = insertions.map(([at, text], index) => code.slice(insertions[index - 1]?.[0] ?? 0, at) + text);
  return `${pieces.join("")}${code.slice(insertions.at(-1)?.[0] ?? 0)}var ${HOOKS.join(", ")};\n`;
}
