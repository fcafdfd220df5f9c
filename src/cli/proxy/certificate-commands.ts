import { encodeUtf8, printable } from "../../base/text.ts";
import { DAY, formatTime } from "../../base/time.ts";
import { allowedHash } from "../../crypto/allowance.ts";
import { generateKey, type KeyKind } from "../../crypto/keys/generate.ts";
import { encodePrivateKey } from "../../crypto/keys/key-files.ts";
import { describeKey } from "../../crypto/keys/public-key.ts";
import { storageError } from "../../files/errors.ts";
import { replaceFile } from "../../files/replace.ts";
import { completeChain, objectionTo } from "../../proxy/config/certificates.ts";
import { TUNNEL_FLAGS } from "../../proxy/config/settings.ts";
import { readCredential } from "../../settings/credentials.ts";
import { parseChoice, parseInteger, splitList, usageError } from "../../settings/flags.ts";
import { givenPassword, PASSWORD_FLAGS, print, printJson } from "../../settings/io.ts";
import { TRUST_FLAGS } from "../../settings/trust.ts";
import { formatGeneralName } from "../../x509/general-name.ts";
import { encodeCertificates, issueCredential } from "../../x509/issuing/certificate.ts";
import { KEY_OUTPUT_FLAGS, parseKeyType } from "../cert/files.ts";
import { defineCommand, JSON_FLAG } from "../command.ts";
import { encodePfx } from "../pfx.ts";

function readKeyKind(type: string, bits: number | undefined): KeyKind {
  const kind = parseKeyType(type.replace(/^ecdsa$/i, "ec"));
  if (kind.type === "ed448") throw usageError("The proxy cannot serve an Ed448 key.");
  if (bits === undefined) return kind;
  if (/^rsa$/i.test(type)) return { type: "rsa", bits };
  if (kind.type === "ec" && !kind.curve && [256, 384, 521].includes(bits)) return parseKeyType(`p${bits}`);
  throw usageError("--key-size goes with --key-type rsa, or as 256, 384 or 521 with ec.");
}

export const certgen = defineCommand({
  summary: "Make a self-signed server certificate with its key.",
  flags: {
    "server-names": { value: "LIST", help: "Its host names and IP addresses. The default is localhost,127.0.0.1." },
    out: { value: "FILE", short: "o", required: true, help: "A PFX if it ends in .pfx or .p12, and otherwise PEM." },
    "key-type": { value: "TYPE", help: "rsa (the default, which old clients need), ec, ed25519, or a curve's name." },
    "key-size": { value: "BITS", help: "2048 (the default) or more for RSA, and 256, 384 or 521 for EC." },
    hash: { value: "NAME", help: "sha256, sha384 or sha512. The default suits the key." },
    iterations: KEY_OUTPUT_FLAGS.iterations,
    days: { value: "N", help: "How long it is valid (825)." },
    ...PASSWORD_FLAGS,
  },
  details:
    'It prints the SHA-256 by which clients can pin it. For a certificate from your own CA, see "lichen cert issue".',
  example: "lichen proxy certgen --server-names till.example.org --out server.pem",
  async run({ platform, flags }) {
    const hosts = splitList(flags["server-names"] ?? "localhost,127.0.0.1");
    const kind = readKeyKind(flags["key-type"] ?? "rsa", parseInteger("key-size", flags["key-size"], 256));
    const hashName = parseChoice("hash", flags.hash?.replace("-", ""), ["sha256", "sha384", "sha512"]);
    if (hashName && kind.type === "ed25519") throw usageError("An Ed25519 key takes no --hash.");
    const iterations = parseInteger("iterations", flags.iterations, 1, 2_000_000);
    const [days, password] = [parseInteger("days", flags.days, 1, 36_500), await givenPassword(platform, flags)];
    if (await platform.files.stat(flags.out)) throw storageError("already-exists", "write", flags.out);
    const subject = `CN=${(hosts[0] ?? "").slice(0, 64).replace(/[^\w.*:-]/g, "-")}`;
    const credential = await issueCredential(platform, {
      kind: "server",
      subject,
      hosts,
      days,
      hash: hashName && allowedHash(hashName, []),
      key: await generateKey(platform, kind),
    });
    const content = /\.(pfx|p12)$/i.test(flags.out)
      ? await encodePfx(platform, credential, { password: password ?? "", iterations })
      : [
          encodeUtf8(encodeCertificates(credential.chain)),
          await encodePrivateKey(platform, credential.key, { password, iterations }),
        ];
    await replaceFile(platform, flags.out, content, { mode: 0o600 });
    await print(platform, credential.chain[0]!.sha256);
  },
});

export const certinfo = defineCommand({
  summary: "Show a certificate as the proxy would serve it.",
  operands: "FILE",
  flags: {
    "certificate-key-path": TUNNEL_FLAGS["certificate-key-path"],
    ...PASSWORD_FLAGS,
    offline: TRUST_FLAGS.offline,
    ...JSON_FLAG,
  },
  details: "It exits with 1 if the proxy would refuse to serve it.",
  example: "lichen proxy certinfo server.pfx --password-file secret.txt",
  async run({ platform, flags, operands: [cert] }) {
    const credential = await readCredential(platform, { cert, key: flags["certificate-key-path"] }, flags);
    const chain = await completeChain(platform, credential.chain, { offline: flags.offline });
    const [leaf, now] = [chain[0]!, platform.clock.now()];
    const problem = objectionTo(leaf, "server", now);
    const [names, key] = [leaf.profile.altNames.map(formatGeneralName), describeKey(leaf.publicKey)];
    const lines = [
      `Subject: ${leaf.subject.toString()}`,
      `Names:   ${names.join(", ") || "(none)"}`,
      `Key:     ${key}`,
      `Valid:   ${formatTime(leaf.notBefore)} to ${formatTime(leaf.notAfter)} (${Math.floor((leaf.notAfter.getTime() - now) / DAY)} days left)`,
      `SHA-256: ${leaf.sha256}`,
      ...chain.map(
        ({ issuer }, i) =>
          `${i === 0 ? "Issuer: " : "  under "} ${issuer.toString()}${i + 1 < chain.length ? " (sent)" : ""}`,
      ),
      ...(problem ? [`Problem: ${printable(problem)}`] : []),
    ];
    await (flags.json ? printJson(platform, { names, key, chain, problem }) : print(platform, lines.join("\n")));
    return problem ? 1 : 0;
  },
});
