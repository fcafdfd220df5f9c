// Chooses a handler by a request's method and path.

import { LichenError } from "../base/errors.ts";
import type { Duplex } from "../base/streams.ts";
import { quote } from "../base/text.ts";
import type { HttpHandler, ServerRequest, ServerResponse } from "./exchange.ts";

/** `parameters` holds what each `:name` and the `*` stood for, percent-decoded. */
export type RouteHandler<Stream extends Duplex = Duplex> = (
  request: ServerRequest<Stream>,
  parameters: Readonly<Record<string, string>>,
) => ServerResponse | Promise<ServerResponse>;

/** Undefined for a path that could lead elsewhere once a handler makes a file's name of it. */
function segmentsOf(target: string): string[] | undefined {
  try {
    const segments = target.replace(/\?.*/s, "").split("/").map(decodeURIComponent);
    return segments.some((segment) => /^\.\.?$|[/\\]|[^ -~\x80-\uffff]/.test(segment)) ? undefined : segments;
  } catch {
    return undefined;
  }
}

function match(pattern: readonly string[], segments: readonly string[]): Record<string, string> | undefined {
  const parameters: Record<string, string> = {};
  for (const [index, part] of pattern.entries()) {
    const segment = segments[index];
    if (segment === undefined) return undefined;
    if (part === "*") return { ...parameters, "*": segments.slice(index).filter(Boolean).join("/") };
    if (part.startsWith(":") && segment !== "") parameters[part.slice(1)] = segment;
    else if (part !== segment) return undefined;
  }
  return pattern.length === segments.length ? parameters : undefined;
}

/** Keys look like "GET /tills/:id" or "PUT /files/*". The first that fits is used, and GET serves HEAD too. */
export function routes<Stream extends Duplex = Duplex>(
  table: Readonly<Record<string, RouteHandler<Stream>>>,
): HttpHandler<Stream> {
  const known = Object.entries(table).map(([key, handle]) => {
    const [, method, path] = /^([A-Z]+) (\/\S*)$/.exec(key) ?? [];
    if (!method || !path)
      throw new LichenError("invalid-argument", `${quote(key)} is not a route. Write it like "GET /status".`);
    return { methods: method === "GET" ? [method, "HEAD"] : [method], pattern: path.split("/"), handle };
  });
  return (request) => {
    const segments = segmentsOf(request.target);
    if (!segments) return { status: 400 };
    const allowed: string[] = [];
    for (const { methods, pattern, handle } of known) {
      const parameters = match(pattern, segments);
      if (parameters && methods.includes(request.method)) return handle(request, parameters);
      if (parameters) allowed.push(...methods);
    }
    return allowed.length > 0 ? { status: 405, headers: { Allow: [...new Set(allowed)].join(", ") } } : { status: 404 };
  };
}
