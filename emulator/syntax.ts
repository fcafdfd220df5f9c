// Reads the JavaScript that esbuild wrote.
import { type AnyNode, parse } from "acorn";

export const parseModule = (code: string): AnyNode => parse(code, { ecmaVersion: "latest", sourceType: "module" });

const isNode = (value: unknown): value is AnyNode => typeof (value as Partial<AnyNode> | null)?.type === "string";

export function forEachChild(node: AnyNode, visit: (child: AnyNode) => void): void {
  for (const value of Object.values(node)) {
    if (Array.isArray(value)) value.filter(isNode).forEach((child) => visit(child));
    else if (isNode(value)) visit(value);
  }
}
