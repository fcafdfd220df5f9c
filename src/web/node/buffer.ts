// Node's `Buffer`, by the package of that name, with the one encoding that it lacks.
import * as library from "buffer/index.js";

type Method = (this: unknown, ...args: unknown[]) => unknown;

export const { Buffer } = library;

const isBase64Url = (encoding: unknown): boolean => typeof encoding === "string" && /^base64url$/i.test(encoding);

function wrap(
  owner: object,
  name: string,
  wrapper: (call: (args: unknown[]) => unknown, args: unknown[]) => unknown,
): void {
  const method = Reflect.get(owner, name) as Method;
  Reflect.set(owner, name, function (this: unknown, ...args: unknown[]) {
    return wrapper((given) => method.apply(this, given), args);
  });
}

// Its base64 reads both alphabets.
const asBase64 = (args: unknown[]): unknown[] =>
  args.map((value, at) => (at > 0 && isBase64Url(value) ? "base64" : value));
for (const name of ["from", "byteLength"]) wrap(Buffer, name, (call, args) => call(asBase64(args)));
wrap(Buffer.prototype, "write", (call, args) => call(asBase64(args)));
wrap(Buffer, "isEncoding", (call, args) => isBase64Url(args[0]) || call(args));
wrap(Buffer.prototype, "toString", (call, args) => {
  if (!isBase64Url(args[0])) return call(args);
  return (call(["base64", ...args.slice(1)]) as string).replace(/\+/g, "-").replace(/\//g, "_").replace(/=+$/, "");
});

export default { Buffer };
