// The safeguards that `--safeguards` takes out of the bundle, one at a time, and the rule that must then break.
export const SAFEGUARDS = [
  {
    name: "the check of a server's revocation",
    rule: "trust",
    file: "src/x509/revocation/path-status.ts",
    find: 'const belowRoot = run.options.revocation === "skip" ?',
    put: 'const belowRoot = run.options.revocation === "skip" || path[0].hostNames.length > 0 ?',
  },
  {
    name: "the check of a certificate's end",
    rule: "trust",
    file: "src/x509/path/checks.ts",
    find: "if (run.expiryTime >= notAfter.getTime() + SECOND) {",
    put: "if (false) {",
  },
  {
    name: "the check of a signer's revocation",
    rule: "trust",
    file: "src/deploy/install.ts",
    find: "    pins: undefined,",
    put: '    pins: undefined, revocation: "skip",',
  },
  {
    name: "the outbox's sync",
    rule: "messages",
    file: "src/mqtt/journal.ts",
    find: "      await file.sync();",
    put: "",
  },
  {
    name: "the sync of a new version's files",
    rule: "whole",
    file: "src/deploy/slot-writer.ts",
    find: "exclusive: true, sync: true,",
    put: "exclusive: true,",
  },
  {
    name: "the way back from a failed trial",
    rule: "recovery",
    file: "src/deploy/start.ts",
    find: "if (!(await canStart(platform, old)) && (await canStart(platform, boot.current))) {",
    put: "if (true) {",
  },
  {
    name: "the removal of old logs",
    rule: "growth",
    file: "src/fleet/service/log.ts",
    find: "numbers.slice(0, -1)",
    put: "[]",
  },
];
