import { type Address, parseAddress } from "../base/address.ts";
import { LichenError } from "../base/errors.ts";
import { formatIp, parseIp } from "../base/ip.ts";
import { quote } from "../base/text.ts";

const WEB_PORTS = [80, 443];

function canonical(host: string): string {
  const ip = parseIp(host);
  return ip ? formatIp(ip) : host.toLowerCase().replace(/\.$/, "");
}

/** A resolver takes a name that ends in a number for an IPv4 address, in one of many spellings. */
const endsInNumber = (host: string): boolean => /(^|\.)(\d+|0x[\da-f]*)$|:/.test(host);

function parseRule(text: string): (host: string, port: number, isUdp: boolean) => boolean {
  const [, udp, subdomains, rest = "", anyPort] = /^(udp:(?=.*:[\d*]+$))?(\*\.)?(.*?)(:\*)?$/s.exec(text.trim()) ?? [];
  const invalid = (cause?: unknown): LichenError => {
    const forms = "HOST, *.DOMAIN or [IPV6], and then :PORT or :* for ports other than 80 and 443";
    return new LichenError("invalid-argument", `${quote(text)} cannot be on an allow-list. Write ${forms}.`, { cause });
  };
  let address: Address;
  try {
    address = parseAddress(rest, -1);
  } catch (error) {
    throw invalid(error);
  }
  const name = canonical(address.host);
  if ((subdomains && endsInNumber(name)) || (anyPort && address.port >= 0)) throw invalid();
  const ports = address.port >= 0 ? [address.port] : WEB_PORTS;
  return (host, port, isUdp) =>
    isUdp === !!udp && (subdomains ? host.endsWith(`.${name}`) : host === name) && (!!anyPort || ports.includes(port));
}

/** Names are compared as the device gave them, before they are looked up. */
export function parseAllowList(rules: readonly string[]): (address: Address, isUdp?: boolean) => boolean {
  const tests = rules.map(parseRule);
  return ({ host, port }, isUdp = false) => tests.some((allows) => allows(canonical(host), port, isUdp));
}
