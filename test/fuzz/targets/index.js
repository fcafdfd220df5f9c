// A target makes its samples once. A sample is `(device, alter) => ...`. It passes each input through `alter`, which
// may return a mutant, and does what a user would. Unmutated it must succeed, and mutated it may throw a LichenError.
import * as archives from "./archives.js";
import * as cms from "./cms.js";
import * as deploy from "./deploy.js";
import * as enrol from "./enrol.js";
import * as fleet from "./fleet.js";
import * as gateway from "./gateway.js";
import * as http from "./http.js";
import * as keys from "./keys.js";
import * as mailboxes from "./mailboxes.js";
import * as mime from "./mime.js";
import * as mqtt from "./mqtt.js";
import * as ssh from "./ssh.js";
import * as sshFiles from "./ssh-files.js";
import * as terminal from "./terminal.js";
import * as time from "./time.js";
import * as tls from "./tls.js";
import * as transfers from "./transfers.js";
import * as websocket from "./websocket.js";
import * as x509 from "./x509.js";

const areas = [
  x509,
  keys,
  cms,
  tls,
  http,
  ssh,
  sshFiles,
  mime,
  mailboxes,
  archives,
  terminal,
  gateway,
  time,
  enrol,
  deploy,
  transfers,
  mqtt,
  websocket,
  fleet,
];

export const targets = Object.assign({}, ...areas.map((area) => area.targets));
