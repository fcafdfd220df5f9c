import { encodeUtf8, printable } from "../../base/text.ts";
import { DAY, formatTime } from "../../base/time.ts";
import { generateKey } from "../../crypto/keys/generate.ts";
import { encodePrivateKey } from "../../crypto/keys/key-files.ts";
import { describeKey } from "../../crypto/keys/public-key.ts";
import { storageError } from "../../files/errors.ts";
import { replaceFile } from "../../files/replace.ts";
import { completeChain, objectionTo } from "../../proxy/config/certificates.ts";
import { TUNNEL_FLAGS } from "../../proxy/config/settings.ts";
import { readCredential } from "../../settings/credentials.ts";
import { parseChoice, parseInteger, splitList } from "../../settings/flags.ts";
import { givenPassword, PASSWORD_FLAGS, print, printJson } from "../../settings/io.ts";
import { TRUST_FLAGS } from "../../settings/trust.ts";
import { formatGeneralName } from "../../x509/general-name.ts";
import { encodeCertificates, issueCredential } from "../../x509/issuing/certificate.ts";
import { encodePkcs12 } from "../../x509/pkcs12/write.ts";
import { defineCommand, JSON_FLAG } from "../command.ts";

export const certgen = defineCommand({
  summary: "Make a self-signed server certificate with its key.",
  flags: {
    "server-names": { value: "LIST", help: "Its host names and IP addresses. The default is localhost,127.0.0.1." },
    out: { value: "FILE", short: "o", required: true, help: "A PFX if it ends in .pfx or .p12, and otherwise PEM." },
    "key-type": { value: "rsa|ec", help: "The default is RSA, which old clients need." },
    days: { value: "N", help: "How long it is valid (825)." },
    ...PASSWORD_FLAGS,
  },
  details:
    'It prints the SHA-256 by which clients can pin it. For a certificate from your own CA, see "lichen cert issue".',
  example: "lichen proxy certgen --server-names till.example.org --out server.pem",
  async run({ platform, flags }) {
    const hosts = splitList(flags["server-names"] ?? "localhost,127.0.0.1");
    const type = parseChoice("key-type", flags["key-type"], ["rsa", "ec"] as const) ?? "rsa";
    const [days, password] = [parseInteger("days", flags.days, 1, 36_500), await givenPassword(platform, flags)];
    if (await platform.files.stat(flags.out)) throw storageError("already-exists", "write", flags.out);
    const subject = `CN=${(hosts[0] ?? "").slice(0, 64).replace(/[^\w.*:-]/g, "-")}`;
    const credential = await issueCredential(platform, {
      kind: "server",
      subject,
      hosts,
      days,
      key: await generateKey(platform, { type }),
    });
    const content = /\.(pfx|p12)$/i.test(flags.out)
      ? await encodePkcs12(platform, credential, { password: password ?? "" })
      : [
          encodeUtf8(encodeCertificates(credential.chain)),
          await encodePrivateKey(platform, credential.key, { password }),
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
