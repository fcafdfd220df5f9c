// The text of the two kinds of service.

export interface ServiceCommand {
  /** They hold no control character. */
  readonly words: readonly string[];
  readonly description: string;
  /** A supervisor keeps a log of its own, and has nothing to reload. */
  readonly isSupervised?: boolean;
}

/** systemd.service(5), "Command lines": % and $ expand even inside quotes. */
const forSystemd = (word: string): string => `"${word.replace(/["\\]/g, "\\$&").replace(/[%$]/g, "$&$&")}"`;
const forShell = (word: string): string => `'${word.replace(/'/g, "'\\''")}'`;

export function systemdUnit({ words, description, isSupervised }: ServiceCommand): string {
  return `[Unit]
Description=${description}
Wants=network-online.target
After=network-online.target

[Service]
ExecStart=${words.map(forSystemd).join(" ")}
${isSupervised ? "StandardOutput=null\nSuccessExitStatus=143\nRestart=always" : "ExecReload=/bin/kill -HUP $MAINPID\nRestart=on-failure"}
RestartSec=5
KillMode=mixed
NoNewPrivileges=true

[Install]
WantedBy=multi-user.target
`;
}

/** `stem` with ".pid" and ".log" names its two files. They outlive a reboot, so the process is known by its start too. */
export function initScript({ words, description, isSupervised }: ServiceCommand, name: string, stem: string): string {
  return `#!/bin/sh
# chkconfig: 2345 90 10
# description: ${description}
### BEGIN INIT INFO
# Provides:          ${name}
# Required-Start:    $local_fs $network
# Required-Stop:     $local_fs $network
# Default-Start:     2 3 4 5
# Default-Stop:      0 1 6
# Short-Description: ${description}
### END INIT INFO
stem=${forShell(stem)}

identity() {
  echo "$1 $(cat /proc/sys/kernel/random/boot_id) $(sed 's/.*) //' "/proc/$1/stat" | grep -v '^Z' | cut -d ' ' -f 20)"
} 2>/dev/null

running() {
  [ -f "$stem.pid" ] && pid=$(cut -d ' ' -f 1 "$stem.pid") && kill -0 "$pid" 2>/dev/null &&
    [ "$(identity "$pid")" = "$(cat "$stem.pid")" ]
}

start() {
  running && return
  setsid ${words.map(forShell).join(" ")} </dev/null ${isSupervised ? ">/dev/null" : '--log-to-state >"$stem.log"'} 2>&1 &
  identity $! >"$stem.pid"
  sleep 2
  running || { ${isSupervised ? 'echo "It has ended. Start it by hand to see why."' : 'cat "$stem.log"'}; return 1; }
}

stop() {
  running && kill "$pid"
  while running; do sleep 1; done
  rm -f "$stem.pid"
}

case "$1" in
  start) start ;;
  stop) stop ;;
  restart | force-reload) stop && start ;;
  reload) ${isSupervised ? "stop && start" : 'running && kill -HUP "$pid"'} ;;
  status) if running; then echo "Running as process $pid."; else echo "Stopped."; exit 3; fi ;;
  *) echo "Usage: $0 start|stop|restart|reload|status"; exit 2 ;;
esac
`;
}
