// SSH_MSG_DISCONNECT (RFC 4253 §11.1), with the reasons of RFC 4250 §4.2.2.

import { type ErrorCode, isLichenError, LichenError } from "../../base/errors.ts";
import { quote } from "../../base/text.ts";
import { DISCONNECT } from "../numbers.ts";
import { message, type Message } from "../wire.ts";

const BY_APPLICATION = 11;
/** The error's own message stays here, since it may name local files. */
const FAREWELLS: Partial<Record<ErrorCode, [number, string]>> = {
  "protocol-violation": [2, "Protocol error"],
  malformed: [2, "Malformed message"],
  "nothing-in-common": [3, "No algorithm in common"],
  "integrity-failed": [5, "Damaged packet"],
  "untrusted-peer": [9, "Host key not accepted"],
  timeout: [BY_APPLICATION, "Timed out"],
  "authentication-failed": [14, "Authentication failed"],
};

function farewellFor(error: unknown, isInExchange: boolean): [number, string] {
  // RFC 8731 §3.
  if (isInExchange && isLichenError(error, "malformed", "weak-algorithm")) return [3, "Key exchange failed"];
  return (isLichenError(error) && FAREWELLS[error.code]) || [BY_APPLICATION, "Closed"];
}

export function encodeDisconnect(error: unknown, isInExchange: boolean): Uint8Array {
  return message(DISCONNECT, ...farewellFor(error, isInExchange), "");
}

export function readDisconnect(fields: Message): LichenError {
  const reason = fields.uint32();
  const code = reason === BY_APPLICATION ? "connection-lost" : "refused-by-peer";
  return new LichenError(code, `The other side disconnected: ${quote(fields.text())}.`, { details: { reason } });
}
