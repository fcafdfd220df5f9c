import { printable } from "../../../src/base/text.ts";
import { formatTime } from "../../../src/base/time.ts";
import { defineCommand, JSON_FLAG } from "../../../src/cli/command.ts";
import { blameUnlessRefused, imageAt } from "../../../src/cli/update/report.ts";
import { type ImageInfo, readSignedImage, verifyImage } from "../../../src/deploy/verify.ts";
import { usageError } from "../../../src/settings/flags.ts";
import { print, printJson } from "../../../src/settings/io.ts";
import { parseAllowances, readTrustOptions, TRUST_FLAGS } from "../../../src/settings/trust.ts";

export function imageAsJson({ manifest, sha256, signer, signingTime }: ImageInfo): object {
  return { ...manifest, sha256, signer: signer.toJSON(), signingTime };
}

function describeImage({ manifest, sha256, signer, signingTime }: ImageInfo): string {
  const { target, version, product, service, architecture, files } = manifest;
  return [
    `target   ${target}${architecture ? `, with an engine for ${architecture}` : ""}`,
    `version  ${version}${service ? ", a service" : ""}`,
    ...(product ? [`product  ${product}`] : []),
    `sha256   ${sha256}`,
    `signer   ${printable(signer.subject.toString())}${signingTime ? `, on ${formatTime(signingTime)}` : ""}`,
    ...files.map(({ path, size, sha256 }) => `${String(size).padStart(10)}  ${sha256.slice(0, 16)}  ${path}`),
  ].join("\n");
}

export const show = defineCommand({
  summary: "Show what an image says of itself. It does not check whether to trust the signer.",
  operands: "IMAGE",
  flags: { allow: TRUST_FLAGS.allow, ...JSON_FLAG },
  example: "lichen image show till.img",
  async run({ platform, flags, operands: [path] }) {
    const options = { allow: parseAllowances(flags.allow) };
    const info = await readSignedImage(platform, imageAt(platform, path!), options).catch(blameUnlessRefused(path!));
    await (flags.json ? printJson(platform, imageAsJson(info)) : print(platform, describeImage(info)));
  },
});

export const verify = defineCommand({
  summary: "Check an image's signature, its signer's chain and every file.",
  operands: "IMAGE",
  flags: { ...TRUST_FLAGS, ...JSON_FLAG },
  example: "lichen image verify till.img --roots fleet-ca.pem",
  async run({ platform, flags, operands: [path] }) {
    const { roots, ...trust } = await readTrustOptions(platform, flags);
    if (!roots) throw usageError("--roots FILE is required: no built-in root may vouch for an image.");
    const verifying = verifyImage(platform, imageAt(platform, path!), { ...trust, roots });
    const { valid, problems, image } = await verifying.catch(blameUnlessRefused(path!));
    const details = image
      ? [describeImage(image)]
      : problems.map(({ code, message }) => `Problem (${code}): ${message}`);
    await (flags.json
      ? printJson(platform, { valid, problems, ...(image && imageAsJson(image)) })
      : print(platform, [valid ? "Valid." : "Not valid.", ...details].join("\n")));
    return valid ? 0 : 1;
  },
});
