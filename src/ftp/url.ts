import { type Address, parseAddress } from "../base/address.ts";
import { LichenError } from "../base/errors.ts";
import { decodeUtf8Lossy, encodeLatin1 } from "../base/text.ts";
import { percentDecode } from "../net/url.ts";

const SCHEMES = {
  ftp: { security: "none", port: 21 },
  ftpes: { security: "explicit", port: 21 },
  ftps: { security: "implicit", port: 990 },
} as const;

export interface FtpAddress extends Address {
  readonly scheme: keyof typeof SCHEMES;
  readonly security: "none" | "explicit" | "implicit";
  readonly user: string | undefined;
  /** From the folder that the login leads to, unless it starts with a slash (RFC 1738 §3.2.2). */
  readonly path: string;
}

const unescaped = (text: string): string => decodeUtf8Lossy(encodeLatin1(percentDecode(text)));

/** No message repeats the text, since somebody may have put a password in it. */
export function parseFtpUrl(text: string): FtpAddress {
  const [, name = "", account, place, path = ""] =
    /^(ftp(?:e?s)?):\/\/(?:([^/]*)@)?([^/@]+)(?:\/(.*))?$/is.exec(text.trim()) ?? [];
  if (place === undefined)
    throw new LichenError(
      "invalid-argument",
      "An FTP address is ftp://, ftps:// or ftpes://, then [USER@]HOST[:PORT][/PATH].",
    );
  if (account?.includes(":") || /:\d*[^\d\]]/.test(place.replace(/^\[.*\]/, "")))
    throw new LichenError("invalid-argument", "Give the password apart, as with --password-file, not in the address.");
  const scheme = name.toLowerCase() as FtpAddress["scheme"];
  const { security, port } = SCHEMES[scheme];
  return {
    ...parseAddress(place, port),
    scheme,
    security,
    user: account ? unescaped(account) : undefined,
    path: unescaped(path),
  };
}
