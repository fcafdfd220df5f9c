// Keeps the count of what has happened, and the first broken rule with what led to it.
import { formatTime } from "../../src/base/time.ts";

const NOTES_KEPT = 40;

export class Referee {
  counts = { world: {}, faults: {}, work: {} };
  /** Of every event and its moment. Two runs with one seed must end with the same. */
  trace = 0;
  notes = new Map();

  constructor(timeline) {
    this.timeline = timeline;
  }

  note(who, text) {
    const line = `${formatTime(this.timeline.now())} ${who} ${text}`;
    for (let at = 0; at < line.length; at++) this.trace = (Math.imul(this.trace, 31) + line.charCodeAt(at)) >>> 0;
    const lines = this.notes.get(who) ?? [];
    if (lines.push(line) > NOTES_KEPT) lines.shift();
    this.notes.set(who, lines);
  }

  count(group, name, who = group) {
    this.counts[group][name] = (this.counts[group][name] ?? 0) + 1;
    if (group !== "work") this.note(who, `== ${name}`);
  }

  fail(rule, text, who = "world") {
    const own = this.notes.get(who) ?? [];
    const others = who === "world" ? [] : (this.notes.get("world") ?? []).filter((line) => !/refreshed/.test(line));
    const notes = [...others.slice(-4), ...own].sort(
      (a, b) => Date.parse(a.split(" ")[0]) - Date.parse(b.split(" ")[0]),
    );
    this.failure ??= { rule, message: `${formatTime(this.timeline.now())} ${who}: ${text}`, notes };
  }

  /** Any error that is not Lichen's own answer to a fault is a failure. */
  watch(work, who) {
    return work.catch((error) => this.fail("exception", `${error?.message}\n${error?.stack}`, who));
  }
}
