// A page for each import path, from the built types with their comments.
import ts from "typescript";

const printer = ts.createPrinter();

function declarationOf(node) {
  const text = printer.printNode(ts.EmitHint.Unspecified, node, node.getSourceFile());
  return text
    .replace(/^(?: *\/\*\*(?:(?!\*\/)[^])*\*\/\n)? +private .*\n/gm, "")
    .replace(/^(export )?(declare )?|import\("[^"]*"\)\./gm, "")
    .replace(/"(?:[^"\\\n]|\\.){100,}"/g, "string")
    .replace(/^( {4})+/gm, (indent) => indent.slice(indent.length / 2));
}

export const pageNameOf = (subpath) => `${subpath.replaceAll("/", "-")}.md`;

/** `names` are `{ name, statements, home }`, where `home` is the first path that exports the same thing. */
export function apiPage(subpath, names) {
  const entries = names.map(({ name, statements, home }) =>
    home === subpath
      ? `## ${name}\n\n\`\`\`ts\n${statements.map(declarationOf).join("\n")}\n\`\`\``
      : `## ${name}\n\nIt is the same as in [\`${home}\`](${pageNameOf(home)}).`,
  );
  return [`# \`${subpath}\``, ...entries].join("\n\n");
}
