// Everything that RFC 5280 §6.1 asks of one path, but revocation. A path runs from the leaf upward.
import { quote } from "../../base/text.ts";
import { formatTime, SECOND } from "../../base/time.ts";
import { inheritParameters, type PublicKey } from "../../crypto/keys/public-key.ts";
import { checkKeyStrength } from "../../crypto/signatures/signature.ts";
import { type Certificate, haveSameKey, nameOf } from "../certificate.ts";
import { formatGeneralName } from "../general-name.ts";
import { commonNameAsHost, matchesEmail, matchesHost } from "../identity.ts";
import type { Purpose, ValidateOptions } from "../options.ts";
import { allowsKeyUsage, EXTENDED_USAGES, type KeyUsage } from "../profile.ts";
import type { Problem, ProblemCode } from "../result.ts";
import { faultOf, type Run } from "../run.ts";
import { isTrustedFor } from "../trust-settings.ts";
import { checkNameConstraints } from "./name-constraints.ts";
import { keyIdsDiffer, type Path, pathAbove, tailsOf, topOf } from "./path.ts";
import { checkPolicies } from "./policies.ts";
import { brokenRules } from "./strict.ts";

const DEFAULT_MAX_DEPTH = 10;
const NAMES_IN_MESSAGE = 5;

/** The key usages that go with each extended one (§4.2.1.12). */
const USAGES_FOR: Readonly<Record<Exclude<Purpose, "any">, readonly KeyUsage[]>> = {
  server: ["digitalSignature", "keyEncipherment", "keyAgreement"],
  client: ["digitalSignature", "keyAgreement"],
  email: ["digitalSignature", "nonRepudiation", "keyEncipherment", "keyAgreement"],
  code: ["digitalSignature"],
};

export function problemWith(certificate: Certificate, code: ProblemCode, predicate: string): Problem {
  return { code, certificate, message: `${nameOf(certificate)} ${predicate}` };
}

export function purposeOf({ purpose, host, email }: ValidateOptions): Purpose {
  return purpose ?? (host !== undefined ? "server" : email !== undefined ? "email" : "any");
}

/** Whether its key can be used only once the certificates above it are known. */
export function inheritsParameters(certificate: Certificate): boolean {
  try {
    return certificate.publicKey.type === "dsa" && !certificate.publicKey.parameters;
  } catch (error) {
    faultOf(error);
    return false;
  }
}

/** The key of `path[0]` with what it inherits (§6.1.4 (d) to (f)). Throws if the key is malformed. */
export function workingKey(path: Path): PublicKey {
  const [[certificate], above] = [path, pathAbove(path)];
  const key = certificate.publicKey;
  return above && inheritsParameters(certificate) ? inheritParameters(key, workingKey(above)) : key;
}

export function clockProblem(run: Run, certificate: Certificate, what: string): Problem {
  const shown = formatTime(run.platform.clock.now());
  return { code: "clock-unset", certificate, message: `The clock looks unset: it shows ${shown}, but ${what}.` };
}

/** §4.1.2.5: both ends count, to the second. */
export function* checkTime(run: Run, certificate: Certificate): Generator<Problem> {
  const { notBefore, notAfter } = certificate;
  if (run.expiryTime >= notAfter.getTime() + SECOND) {
    yield problemWith(certificate, "expired", `expired on ${formatTime(notAfter)}.`);
  } else if (run.time < notBefore.getTime() && !run.acceptsFuture) {
    const predicate = `is not valid before ${formatTime(notBefore)}`;
    yield run.clockIsBehind
      ? clockProblem(run, certificate, `${nameOf(certificate)} ${predicate}`)
      : problemWith(certificate, "not-yet-valid", `${predicate}.`);
  }
}

export function* checkDistrust(run: Run, certificate: Certificate): Generator<Problem> {
  if (run.trust.distrusted.some((other) => haveSameKey(other, certificate))) {
    yield problemWith(certificate, "distrusted", "has a key that is marked as not to be trusted.");
  }
}

export function* checkKey(run: Run, path: Path): Generator<Problem> {
  try {
    checkKeyStrength(workingKey(path), run.options.allow);
  } catch (error) {
    const { code, reason } = faultOf(error);
    yield problemWith(path[0], code, `has a key that cannot be used. ${reason}`);
  }
}

/** What holds for any certificate, wherever it stands. */
export function* checkForm(run: Run, certificate: Certificate): Generator<Problem> {
  const { defect, profile } = certificate;
  if (defect) yield problemWith(certificate, "malformed", `breaks the rules for certificates. ${defect}`);
  if (run.options.strict && !defect) {
    for (const rule of brokenRules(certificate))
      yield problemWith(certificate, "nonconforming", `breaks RFC 5280 §${rule}.`);
  }
  for (const oid of profile.unknownCritical) {
    yield problemWith(certificate, "unknown-critical-extension", `has an unknown critical extension, ${oid}.`);
  }
  yield* checkTime(run, certificate);
  yield* checkDistrust(run, certificate);
}

/** A key that cannot be used is its owner's problem, and is not reported again for each signature. */
function* checkSignatures(run: Run, path: Path): Generator<Problem> {
  for (const [height, tail] of tailsOf(path).entries()) {
    const keyProblems = [...checkKey(run, tail)];
    yield* keyProblems;
    const [certificate, child] = [tail[0], path[height - 1]];
    const fault = child && keyProblems.length === 0 && run.signatureFault(child.signed, workingKey(tail));
    if (!fault) continue;
    yield problemWith(child, fault.code, `has no good signature from ${nameOf(certificate)}. ${fault.reason}`);
  }
}

/** §6.1.4 (k) to (n). They bind the anchor too, except that an old root has no extensions to say that it is a CA. */
function* checkAuthorities(run: Run, path: Path, isAnchored: boolean): Generator<Problem> {
  const { maxDepth = DEFAULT_MAX_DEPTH } = run.options;
  let below = 0;
  for (const ca of path.slice(1)) {
    const isTop = ca === topOf(path);
    const maxPathLength = ca.profile.basicConstraints?.maxPathLength ?? Infinity;
    if (!ca.isCa && !ca.defect && !(isTop && isAnchored && ca.version < 3)) {
      yield problemWith(ca, "not-a-ca", "is not a CA, so it cannot issue certificates.");
    }
    if (!allowsKeyUsage(ca.profile, "keyCertSign")) yield problemWith(ca, "wrong-usage", "may not sign certificates.");
    if (below > maxPathLength) {
      yield problemWith(ca, "path-too-long", `allows ${maxPathLength} intermediates below it, and there are ${below}.`);
    }
    if (ca.isSelfIssued || (isTop && isAnchored)) continue;
    if (below++ === maxDepth) yield problemWith(ca, "too-deep", `is beyond the limit of ${maxDepth} intermediates.`);
  }
}

/** A CA's extended usage limits everything below it, as in every browser, though RFC 5280 does not ask for that. */
function* checkUsage(path: Path, wanted: ValidateOptions): Generator<Problem> {
  const purpose = purposeOf(wanted);
  const keyUsage = wanted.keyUsage ?? (purpose === "any" ? undefined : USAGES_FOR[purpose]);
  if (keyUsage && !allowsKeyUsage(path[0].profile, ...keyUsage)) {
    yield problemWith(path[0], "wrong-usage", `lacks the key usage ${keyUsage.join(" or ")}.`);
  }
  for (const certificate of purpose === "any" ? [] : path) {
    const usages = certificate.profile.extendedUsage;
    if (!usages || usages.includes(EXTENDED_USAGES[purpose]) || usages.includes(EXTENDED_USAGES.any)) continue;
    yield problemWith(certificate, "wrong-usage", `has no extended key usage for the purpose "${purpose}".`);
  }
}

/** §4.2.1.2. Path building takes key identifiers only as hints. */
function* checkKeyIds(path: Path): Generator<Problem> {
  for (const [certificate, issuer] of tailsOf(path)) {
    if (!issuer || !keyIdsDiffer(certificate, issuer)) continue;
    yield problemWith(
      certificate,
      "nonconforming",
      "breaks RFC 5280 §4.2.1.2: its authority key identifier is not its issuer's.",
    );
  }
}

/** Mozilla speaks only of servers and e-mail. For another purpose, the leaf's own usages say which of the two to ask. */
function* checkRootTrust(path: Path, wanted: ValidateOptions): Generator<Problem> {
  const [[leaf], root, purpose] = [path, topOf(path), purposeOf(wanted)];
  if (!isTrustedFor(root, purpose))
    yield problemWith(root, "wrong-usage", `is not trusted for the purpose "${purpose}".`);
  if (!root.rootTrust) return;
  const kinds = ["server", "email"] as const;
  const named = kinds.filter((kind) => kind === purpose);
  const claimed = kinds.filter((kind) => leaf.profile.extendedUsage?.includes(EXTENDED_USAGES[kind]));
  const asked = named.length > 0 ? named : claimed.length > 0 ? claimed : kinds;
  const limits = asked.flatMap((kind) => root.rootTrust?.[kind] ?? []);
  const until = Math.max(...limits.map((limit) => (limit === true ? Infinity : Date.parse(limit))));
  if (limits.length === 0) yield problemWith(root, "wrong-usage", `is not trusted for the purpose "${asked.join()}".`);
  else if (leaf.notBefore.getTime() > until)
    yield problemWith(root, "distrusted", `is not trusted for certificates issued after ${formatTime(until)}.`);
}

/** These follow from what an extension says, so where one could not be read they would be untrue. */
const UNTRUE_AFTER_DEFECT: readonly ProblemCode[] = ["wrong-name", "wrong-usage", "policy", "name-constraint"];

function* checkIdentity(leaf: Certificate, { host, email, matchCommonName }: ValidateOptions): Generator<Problem> {
  const mismatch = (wanted: string, names: readonly string[]): Problem => {
    const listed = names.slice(0, NAMES_IN_MESSAGE).join(", ") + (names.length > NAMES_IN_MESSAGE ? ", ..." : "");
    const found = listed === "" ? "It has no alternative name of that kind." : `It is for ${listed}.`;
    return problemWith(leaf, "wrong-name", `is not for ${quote(wanted)}. ${found}`);
  };
  if (host !== undefined && !matchesHost(leaf, host)) {
    const hosts = leaf.profile.altNames.filter(({ type }) => type === "dns" || type === "ip");
    const advice = "Old equipment needs matchCommonName (--match-common-name).";
    if (!matchesHost(leaf, host, commonNameAsHost(leaf))) yield mismatch(host, hosts.map(formatGeneralName));
    else if (!matchCommonName)
      yield problemWith(leaf, "wrong-name", `has ${quote(host)} only as its common name. ${advice}`);
  }
  if (email !== undefined && !matchesEmail(leaf, email)) yield mismatch(email, leaf.emailAddresses.map(quote));
}

/** Every problem of `path`, for what is `wanted` of its leaf. If it is anchored, its last certificate is the anchor. */
export function checkPath(run: Run, path: Path, isAnchored: boolean, wanted: ValidateOptions): Problem[] {
  const hasRoot = isAnchored || (path.length > 1 && topOf(path).isSelfIssued);
  const hasDefect = path.some(({ defect }) => defect);
  return [
    ...checkSignatures(run, path),
    ...path.flatMap((certificate) => [...checkForm(run, certificate)]),
    ...checkAuthorities(run, path, isAnchored),
    ...(run.options.strict ? checkKeyIds(path) : []),
    ...checkNameConstraints(run, path),
    ...checkPolicies(path.slice(0, hasRoot ? -1 : undefined).reverse(), wanted),
    ...checkUsage(path, wanted),
    ...checkRootTrust(path, wanted),
    ...checkIdentity(path[0], wanted),
  ].filter(({ code }) => !hasDefect || !UNTRUE_AFTER_DEFECT.includes(code));
}
