// Web IDL §3.14.
import { hideFields, isObject, textOf } from "./idl.ts";

/** Each name's legacy code is its place here. */
const NAMES_BY_CODE =
  ",IndexSize,,HierarchyRequest,WrongDocument,InvalidCharacter,,NoModificationAllowed,NotFound,NotSupported," +
  "InUseAttribute,InvalidState,Syntax,InvalidModification,Namespace,InvalidAccess,,TypeMismatch,Security,Network," +
  "Abort,URLMismatch,QuotaExceeded,Timeout,InvalidNodeType,DataClone";

export class DOMException extends Error {
  constructor(message: unknown = "", options: string | { name?: string; cause?: unknown } = "Error") {
    super(textOf(message));
    const { name = "Error", ...rest } = isObject(options) ? options : { name: options };
    Object.assign(this, { name: textOf(name) }, "cause" in rest && { cause: rest.cause });
    hideFields(this);
  }

  get code(): number {
    const code = NAMES_BY_CODE.split(",").findIndex((name) => name && `${name}Error` === this.name);
    return Math.max(code, 0);
  }

  get [Symbol.toStringTag](): string {
    return "DOMException";
  }
}
