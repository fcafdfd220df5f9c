// Ephemeral key exchange before TLS 1.3: on a curve (RFC 8422 §5.4, §5.7) or in a field (RFC 5246 §7.4.3, RFC 7919).
import { bigIntToBytes, bytesToBigInt, concatBytes } from "../../base/bytes.ts";
import { customDhGroup, type DhGroup } from "../../crypto/exchange/dh.ts";
import { illegal } from "../alerts.ts";
import type { ExchangeContext, Group, KeyExchange } from "../algorithms.ts";
import { readExtension } from "../hello.ts";
import { EXTENSION, readFilled, readIds, uint, vector } from "../wire.ts";

const NAMED_CURVE = 3;
const P256 = 23;

function groupsOfKind({ groups }: ExchangeContext, wanted: Group["kind"]): Group[] {
  return groups.filter(({ kind, only }) => kind === wanted && only !== "modern");
}

function clientGroups({ hello }: ExchangeContext): number[] | undefined {
  return readExtension(hello.extensions, EXTENSION.supportedGroups, readIds);
}

/** A client that lists no curves is taken to have P-256, as all do. */
function commonCurve(context: ExchangeContext): Group | undefined {
  const offered = clientGroups(context) ?? [P256];
  return groupsOfKind(context, "curve").find(({ id }) => offered.includes(id));
}

export const ECDHE: KeyExchange = {
  hasParameters: () => true,
  isPossible: (context) => commonCurve(context) !== undefined,
  async serve(context) {
    const { id, name, agreement } = commonCurve(context)!;
    const share = await agreement.start(context.platform);
    const parameters = concatBytes(uint(1, NAMED_CURVE), uint(2, id), vector(1, share.publicValue));
    return { group: name, parameters, read: (message) => share.finish.bind(share, readFilled(message, 1)) };
  },
  join(context, _key, parameters) {
    const [form, id, theirs] = [parameters.uint(1), parameters.uint(2), readFilled(parameters, 1)];
    const group = groupsOfKind(context, "curve").find((curve) => curve.id === id);
    if (form !== NAMED_CURVE || !group) throw illegal("The server chose a curve that was not offered.");
    return {
      group: group.name,
      async complete() {
        const { publicValue, secret } = await group.agreement.respond(context.platform, theirs);
        return { message: vector(1, publicValue), premaster: secret };
      },
    };
  },
};

/** RFC 5246 §8.1.2. The length then depends on the secret, which is harmless only because no exponent is used twice. */
function withoutLeadingZeros(secret: Uint8Array): Uint8Array {
  return secret.subarray(secret.findIndex((byte) => byte !== 0));
}

/** A server uses `fallback` for a client that names no fields, or always if `isFixed`. A client takes `minBits` or more. */
export function dhe(minBits: number, fallback: (context: ExchangeContext) => DhGroup, isFixed = false): KeyExchange {
  const fieldsOf = (context: ExchangeContext): Group[] => groupsOfKind(context, "field");
  const commonField = (context: ExchangeContext): DhGroup | undefined => {
    const offered = clientGroups(context)?.filter((id) => id >> 8 === 1) ?? [];
    if (isFixed) return fallback(context);
    if (offered.length > 0)
      return fieldsOf(context).find(({ id }) => offered.includes(id))?.agreement as DhGroup | undefined;
    const usual = fallback(context);
    const own = fieldsOf(context).map(({ agreement }) => agreement as DhGroup);
    return usual.bits < 2048 || own.includes(usual) ? usual : own[0];
  };
  return {
    hasParameters: () => true,
    isPossible: (context) => commonField(context) !== undefined,
    async serve(context) {
      const field = commonField(context)!;
      const share = await field.start(context.platform);
      return {
        group: field.name,
        parameters: concatBytes(
          ...[bigIntToBytes(field.p), bigIntToBytes(field.g), share.publicValue].map((number) => vector(2, number)),
        ),
        read(message) {
          const theirs = readFilled(message, 2);
          return async () => withoutLeadingZeros(await share.finish(theirs));
        },
      };
    },
    join(context, _key, parameters) {
      const [prime, generator, theirs] = [
        readFilled(parameters, 2),
        readFilled(parameters, 2),
        readFilled(parameters, 2),
      ];
      // Converting takes quadratic time, and no group is this large.
      if (Math.max(prime.length, generator.length) > 1025) throw illegal("The server's DH group is too large.");
      const [p, g] = [bytesToBigInt(prime), bytesToBigInt(generator)];
      const known = fieldsOf(context)
        .map(({ agreement }) => agreement as DhGroup)
        .find((field) => field.p === p && field.g === g);
      return {
        group: known?.name ?? `DH ${prime.length * 8}`,
        async complete() {
          const { publicValue, secret } = await (known ?? customDhGroup(p, g, { minBits })).respond(
            context.platform,
            theirs,
          );
          return { message: vector(2, publicValue), premaster: withoutLeadingZeros(secret) };
        },
      };
    },
  };
}
