// The two shell scripts of a POSIX device. Nothing can fall back from them, so they do as little as they can.
import { decodeUtf8Lossy, encodeUtf8 } from "../base/text.ts";
import { replaceFile } from "../files/replace.ts";
import { pathIn, readDevice, readRecord, type SlotPlatform, unreadable, UPDATER } from "./layout.ts";
import { commandOf, ENGINE, MANIFEST, programOf, type ImageTarget } from "./manifest.ts";

export const ENGINE_NAMES = { node: "node", quickjs: "qjs" } as const;

function prologue(quotedEngine: string): string {
  return `LICHEN_STATE=$(dirname "$(readlink -f "$0" 2>/dev/null || echo "$0")")
LICHEN_STATE=$(CDPATH= cd "$LICHEN_STATE" && pwd) || exit 1
[ -n "$LICHEN_ENGINE" ] || LICHEN_ENGINE=${quotedEngine}
export LICHEN_STATE LICHEN_ENGINE
slot= state= other=
[ -f "$LICHEN_STATE/boot" ] && read -r _ _ _ slot state other <"$LICHEN_STATE/boot"

choose_slot() {
  LICHEN_SLOT=$LICHEN_STATE/slots/$1
  engine=$LICHEN_ENGINE
  [ -f "$LICHEN_SLOT/${ENGINE}" ] && engine=$LICHEN_SLOT/${ENGINE}
}

can_run() {
  case $engine in */*) [ -x "$engine" ] ;; *) command -v "$engine" >/dev/null ;; esac
}

# Whether the slot's manifest lists files that match the pattern, each as it is. Without sha256sum they are taken on trust.
are_whole() {
  command -v sha256sum >/dev/null || return 0
  sums=$(while read -r key value; do
    value=\${value#?}
    case $key in
      '"path":') path=\${value%?,} ;;
      '"sha256":') case $path in $1) echo "\${value%?}  $path" ;; esac ;;
    esac
  done <"$LICHEN_SLOT/${MANIFEST}")
  [ -n "$sums" ] && (cd "$LICHEN_SLOT" && echo "$sums" | sha256sum -c)
} >/dev/null 2>&1`;
}

/** Runs the `lichen` of the version that is known to work, or else the updater of the first flash, on a whole engine. */
function commandScript(target: ImageTarget, quotedEngine: string): string {
  return `#!/bin/sh
# Lichen launcher 2: update, status, confirm and rollback on this device.
${prologue(quotedEngine)}

case $slot.$state in
  b.confirmed | a.new | a.started) proven=b spare=a ;;
  *) proven=a spare=b ;;
esac
# The spare slot is known to work only if it is the version before a confirmed one.
case $state.$other in confirmed.fallback) trusted="$proven $spare" ;; .) trusted= ;; *) trusted=$proven ;; esac

script=$LICHEN_STATE/${UPDATER}/${commandOf(target)}
for slot in $trusted; do
  choose_slot $slot
  [ -d "$LICHEN_SLOT/lichen" ] || break
  are_whole 'lichen/*' && script=$LICHEN_SLOT/${commandOf(target)} && break
done
for slot in $proven $spare; do
  choose_slot $slot
  can_run && { [ "$engine" = "$LICHEN_ENGINE" ] || are_whole ${ENGINE}; } && break
  engine=$LICHEN_ENGINE
done
exec "$engine" "$script" "$@"
`;
}

const QUICKJS_FLAG = `
  # QuickJS 2025-04-26 would end the program at a rejection that is handled a moment later.
  case $("$engine" -h 2>&1 </dev/null) in *--no-unhandled-rejection*) flag=--no-unhandled-rejection ;; esac`;

/** Starts a confirmed version directly, so that nothing else stays in memory. The rest is left to `lichen start`. */
function runScript(target: ImageTarget, quotedEngine: string): string {
  return `#!/bin/sh
# Lichen launcher 2: starts the current version.
${prologue(quotedEngine)}

# A second start during a trial must not take it for one that has failed.
boot_id=$(cat /proc/sys/kernel/random/boot_id 2>/dev/null)
if [ "$state" = started ] && [ -f "$LICHEN_STATE/trial" ]; then
  read -r pid id <"$LICHEN_STATE/trial"
  [ -n "$id" ] && [ "$id" = "$boot_id" ] && kill -0 "$pid" 2>/dev/null && state=confirmed
fi

if [ "$state" = confirmed ]; then
  choose_slot "$slot"
  can_run && are_whole '*' || state=damaged
fi
if [ "$state" = confirmed ]; then
  export LICHEN_SLOT
  [ -f "$LICHEN_SLOT/${programOf(target)}" ] || exec "$engine" "$LICHEN_SLOT/${commandOf(target)}" "$@"
  flag=${target === "quickjs" ? QUICKJS_FLAG : ""}
  exec "$engine" $flag "$LICHEN_SLOT/${programOf(target)}" "$@"
fi
[ "$state" = new ] && echo "$$ $boot_id" >"$LICHEN_STATE/trial"
exec /bin/sh "$LICHEN_STATE/lichen" start -- "$@"
`;
}

/** By their names. Each works with the other of any release. */
export function launcherScripts(target: ImageTarget, quotedEngine: string): Map<string, Uint8Array> {
  return new Map([
    ["lichen", encodeUtf8(commandScript(target, quotedEngine))],
    ["run", encodeUtf8(runScript(target, quotedEngine))],
  ]);
}

const FIRST_LAUNCHER = /^#!\/bin\/sh\n# Lichen launcher 1: [^]*?^\[ -n "\$LICHEN_ENGINE" \] \|\| LICHEN_ENGINE=(.+)$/m;

/** Replaces the scripts that release 0.1.0 has flashed. Only a version that is confirmed may call it. */
export async function renewLauncher(platform: SlotPlatform): Promise<void> {
  for (const name of ["lichen", "run"]) {
    const old = await readRecord(platform, name).catch(unreadable);
    const [, quotedEngine] = (old && FIRST_LAUNCHER.exec(decodeUtf8Lossy(old))) ?? [];
    const script = quotedEngine && launcherScripts((await readDevice(platform)).target, quotedEngine).get(name);
    if (script) await replaceFile(platform, pathIn(platform, name), script, { mode: 0o755 });
  }
}
