// Changes a message as it streams. What no change names keeps its bytes, so a signed part stays signed.
import { LichenError } from "../../base/errors.ts";
import { chunksOf, type Content, readAll } from "../../base/streams.ts";
import { encodeLatin1 } from "../../base/text.ts";
import {
  attachmentPart,
  type ComposePlatform,
  type Draft,
  type DraftAttachment,
  fieldsOf,
  type Part,
  textPart,
} from "./compose.ts";
import { createPartCounter, type Entity, partsOf, readEntity } from "./entity.ts";
import { encodeFields, type Field, FIELD_START, makeField, makeParameterizedField } from "./fields.ts";
import { openMessage } from "./input.ts";
import { makeBoundary, type MultipartReader } from "./multipart.ts";
import { type AttachmentInfo, describeLeaf } from "./parse.ts";
import { CR, LF } from "./recode.ts";

/** Each property takes the place of what the message has. So does each of `headers`. An empty list removes. */
export interface MessageChanges extends Partial<Omit<Draft, "attachments">> {
  /** By name, in any letter case. */
  readonly removeHeaders?: readonly string[];
  readonly addAttachments?: readonly DraftAttachment[];
  /** Asked about each attachment. True removes it. */
  readonly removeAttachment?: (attachment: AttachmentInfo) => boolean;
}

type Chunks = AsyncGenerator<Uint8Array, void>;

const HEADERS_OF: Readonly<Partial<Record<keyof MessageChanges, readonly string[]>>> = {
  sender: ["sender"],
  replyTo: ["reply-to"],
  to: ["to"],
  cc: ["cc"],
  bcc: ["bcc"],
  references: ["references"],
  priority: ["x-priority", "importance", "priority"],
};

const keyOf = (line: string): string => FIELD_START.exec(line)?.[1]?.toLowerCase() ?? "";
const isAboutContent = (line: string): boolean => keyOf(line).startsWith("content-");
const emptyPart = (): Part => textPart("text/plain", "");

class Editor {
  private readonly changes: MessageChanges;
  /** New lines end as the message's own do. */
  private readonly lineEnd: string;
  private readonly countPart = createPartCounter();
  private readonly replaced = new Set<string>();

  constructor(changes: MessageChanges, { raw }: Entity) {
    this.changes = changes;
    this.lineEnd = /^[^\r\n]*\n/.test(raw) ? "\n" : "\r\n";
  }

  async *message(platform: ComposePlatform, entity: Entity, fields: Field[], added: Part[]): Chunks {
    const lines = this.editHead(entity, fields);
    const { text, html, removeAttachment } = this.changes;
    if (added.length === 0 && (text ?? html ?? removeAttachment) === undefined) {
      yield this.headOf(lines);
      return yield* readAll(entity.body);
    }
    const fate = this.fateOf(entity) ?? emptyPart();
    const isMixed = entity.contentType === "multipart/mixed" && partsOf(entity) !== undefined;
    if (fate === "kept" && (added.length === 0 || isMixed)) {
      yield this.headOf(lines);
      yield* this.body(entity, 0, added);
    } else {
      const outer = lines.filter((line) => !isAboutContent(line));
      if (!lines.some((line) => keyOf(line) === "mime-version"))
        outer.push(this.lineOf(makeField("MIME-Version", "1.0")));
      yield encodeLatin1(outer.join(""));
      const first =
        fate === "kept" ? this.kept(this.headOf(lines.filter(isAboutContent)), entity, 0) : this.written(fate);
      yield* added.length > 0 ? this.mixed(makeBoundary(platform), first, added) : first;
    }
    // A source such as decryption makes its checks at its very end.
    while (await entity.body.read());
    for (const type of ["text/plain", "text/html"]) {
      if (this.newText(type) === undefined || this.replaced.has(type)) continue;
      throw new LichenError(
        "not-found",
        `The message has no ${type} body to replace, outside what is signed or encrypted.`,
      );
    }
  }

  private lineOf({ text }: Field): string {
    return `${text}\r\n`.replaceAll("\r\n", this.lineEnd);
  }

  private headOf(lines: readonly string[]): Uint8Array {
    return encodeLatin1(lines.join("") + this.lineEnd);
  }

  /** A new field stands where the first of its name stood, or else at the end. */
  private editHead({ raw }: Entity, fields: readonly Field[]): string[] {
    const { changes } = this;
    const named = Object.entries(HEADERS_OF).filter(([name]) => changes[name as keyof MessageChanges] !== undefined);
    const removed = new Set([
      ...fields.map(({ key }) => key),
      ...named.flatMap(([, keys]) => keys),
      ...(changes.removeHeaders ?? []).map((name) => name.toLowerCase()),
    ]);
    const waiting = new Set(fields);
    const lines = raw.split(/(?<=\n)(?![ \t])/).flatMap((line) => {
      const key = keyOf(line);
      if (key === "") return [];
      if (!removed.has(key)) return line.endsWith("\n") ? line : line + this.lineEnd;
      return fields.filter((field) => field.key === key && waiting.delete(field)).map((field) => this.lineOf(field));
    });
    return [...lines, ...[...waiting].map((field) => this.lineOf(field))];
  }

  private newText(type: string): string | undefined {
    return type === "text/html" ? this.changes.html : this.changes.text;
  }

  /** Undefined for a part that goes. A message's text is all its text parts, so the new one stands for them all. */
  private fateOf(entity: Entity): Part | "kept" | undefined {
    if (partsOf(entity)) return "kept";
    const leaf = describeLeaf({ problems: [] }, entity);
    if (typeof leaf !== "string") return this.changes.removeAttachment?.(leaf) ? undefined : "kept";
    const text = this.newText(leaf);
    if (text === undefined) return "kept";
    if (this.replaced.has(leaf)) return undefined;
    this.replaced.add(leaf);
    return textPart(leaf, text);
  }

  private async *written({ fields, body }: Part): Chunks {
    const ended = (bytes: Uint8Array): Uint8Array =>
      this.lineEnd === "\n" ? bytes.filter((byte) => byte !== CR) : bytes;
    yield ended(encodeFields(fields));
    for await (const chunk of chunksOf(body)) yield ended(chunk);
  }

  private async *kept(head: Uint8Array, entity: Entity, depth: number): Chunks {
    yield head;
    yield* this.body(entity, depth);
  }

  private boundaryLine(boundary: string): Uint8Array {
    return encodeLatin1(`${this.lineEnd}--${boundary}${this.lineEnd}`);
  }

  private async *appended(boundary: string, parts: readonly Part[]): Chunks {
    for (const part of parts) {
      yield this.boundaryLine(boundary);
      yield* this.written(part);
    }
  }

  private async *mixed(boundary: string, first: Chunks, added: readonly Part[]): Chunks {
    const type = makeParameterizedField("Content-Type", "multipart/mixed", `boundary="${boundary}"`);
    yield encodeLatin1(this.lineOf(type));
    yield this.boundaryLine(boundary);
    yield* first;
    yield* this.appended(boundary, added);
    yield this.boundaryLine(`${boundary}--`);
  }

  private body(entity: Entity, depth: number, added: readonly Part[] = []): Chunks {
    this.countPart(depth);
    const parts = /^multipart\/(?:signed|encrypted)$/.test(entity.contentType) ? undefined : partsOf(entity);
    return parts ? this.multipart(entity, parts, depth, added) : readAll(entity.body);
  }

  private async *multipart(entity: Entity, parts: MultipartReader, depth: number, added: readonly Part[]): Chunks {
    const boundary = entity.parameters.get("boundary") ?? "";
    let [count, isChanged] = [0, false];
    // A boundary that follows an empty part shares its line end with the one before, which may be gone.
    const asWritten = (line: Uint8Array, usual: string): Uint8Array =>
      isChanged && line[0] !== CR && line[0] !== LF ? this.boundaryLine(usual) : line;
    yield* readAll(parts);
    for (let input; (input = await parts.nextPart());) {
      const opening = asWritten(parts.boundaryLine, boundary);
      const part = await readEntity({ problems: [] }, input, entity);
      const fate = this.fateOf(part);
      isChanged ||= fate !== "kept";
      if (!fate) continue;
      count++;
      yield opening;
      yield* fate === "kept" ? this.kept(encodeLatin1(part.raw), part, depth + 1) : this.written(fate);
    }
    // RFC 2046 §5.1.1: a multipart has at least one part.
    const extra = isChanged && count + added.length === 0 ? [emptyPart()] : added;
    isChanged ||= extra.length > 0;
    yield* this.appended(boundary, extra);
    if (parts.isClosed) yield asWritten(parts.boundaryLine, `${boundary}--`);
    else if (extra.length > 0) yield this.boundaryLine(`${boundary}--`);
    yield* parts.epilogue();
  }
}

/** Yields `message` with the changes, to be saved or sent. A fault in the changes is thrown before anything is read. */
export function editMessage(
  platform: ComposePlatform,
  message: Content,
  changes: MessageChanges,
): AsyncGenerator<Uint8Array, void> {
  const [fields, added] = [fieldsOf(changes), (changes.addAttachments ?? []).map(attachmentPart)];
  return (async function* () {
    const opened = await openMessage(message);
    try {
      yield* chunksOf(new Editor(changes, opened).message(platform, opened, fields, added));
    } finally {
      await opened.close();
    }
  })();
}
