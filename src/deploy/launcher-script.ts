// The two shell scripts of a POSIX device. They are written once, by the first flash, so they do as little as they can.
import { shellQuote } from "../ssh/client/sessions.ts";
import { UPDATER } from "./layout.ts";
import { commandOf, ENGINE, MANIFEST, programOf, type ImageTarget } from "./manifest.ts";

export const ENGINE_NAMES = { node: "node", quickjs: "qjs" } as const;

function prologue(engine: string): string {
  return `LICHEN_STATE=$(dirname "$(readlink -f "$0" 2>/dev/null || echo "$0")")
LICHEN_STATE=$(CDPATH= cd "$LICHEN_STATE" && pwd) || exit 1
[ -n "$LICHEN_ENGINE" ] || LICHEN_ENGINE=${shellQuote(engine)}
export LICHEN_STATE LICHEN_ENGINE
slot= state=
[ -f "$LICHEN_STATE/boot" ] && read -r _ _ _ slot state _ <"$LICHEN_STATE/boot"

choose_slot() {
  LICHEN_SLOT=$LICHEN_STATE/slots/$1
  engine=$LICHEN_ENGINE
  [ -f "$LICHEN_SLOT/${ENGINE}" ] && engine=$LICHEN_SLOT/${ENGINE}
}

# Whether the slot's manifest has the hash of each of these files. Without sha256sum they are taken on trust.
are_whole() {
  command -v sha256sum >/dev/null || return 0
  manifest=$(cat "$LICHEN_SLOT/${MANIFEST}" 2>/dev/null)
  (cd "$LICHEN_SLOT" && sha256sum $1 || echo "(unreadable)") 2>/dev/null | (
    while read -r sum _; do case $manifest in *"$sum"*) ;; *) exit 1 ;; esac; done
  )
}`;
}

/** Runs the `lichen` of the version that is known to work, if it is whole, or else the updater of the first flash. */
export function commandScript(target: ImageTarget, engine: string): string {
  return `#!/bin/sh
# Lichen launcher 1: update, status, confirm and rollback on this device.
${prologue(engine)}

case $slot.$state in
  a.confirmed | b.new | b.started) choose_slot a; script=$LICHEN_SLOT/${commandOf(target)} ;;
  b.confirmed | a.new | a.started) choose_slot b; script=$LICHEN_SLOT/${commandOf(target)} ;;
  *) script= engine=$LICHEN_ENGINE; for slot in a b; do command -v "$engine" >/dev/null || choose_slot $slot; done ;;
esac
[ -f "$script" ] && are_whole 'lichen/*.* lichen/chunks/*' || script=$LICHEN_STATE/${UPDATER}/${commandOf(target)}
exec "$engine" "$script" "$@"
`;
}

const QUICKJS_FLAG = `
  # QuickJS 2025-04-26 would end the program at a rejection that is handled a moment later.
  case $("$engine" -h 2>&1 </dev/null) in *--no-unhandled-rejection*) flag=--no-unhandled-rejection ;; esac`;

/** Starts a confirmed version directly, so that nothing else stays in memory. The rest is left to `lichen start`. */
export function runScript(target: ImageTarget, engine: string): string {
  return `#!/bin/sh
# Lichen launcher 1: starts the current version.
${prologue(engine)}

# A second start during a trial must not take it for one that has failed.
boot_id=$(cat /proc/sys/kernel/random/boot_id 2>/dev/null)
if [ "$state" = started ] && [ -f "$LICHEN_STATE/trial" ]; then
  read -r pid id <"$LICHEN_STATE/trial"
  [ -n "$id" ] && [ "$id" = "$boot_id" ] && kill -0 "$pid" 2>/dev/null && state=confirmed
fi

if [ "$state" = confirmed ]; then
  choose_slot "$slot"
  entry=${programOf(target)}
  [ -f "$LICHEN_SLOT/$entry" ] || entry=${commandOf(target)}
  are_whole $entry || state=damaged
fi
if [ "$state" = confirmed ]; then
  export LICHEN_SLOT
  [ $entry = ${programOf(target)} ] || exec "$engine" "$LICHEN_SLOT/$entry" "$@"
  flag=${target === "quickjs" ? QUICKJS_FLAG : ""}
  exec "$engine" $flag "$LICHEN_SLOT/$entry" "$@"
fi
[ "$state" = new ] && echo "$$ $boot_id" >"$LICHEN_STATE/trial"
exec /bin/sh "$LICHEN_STATE/lichen" start -- "$@"
`;
}
