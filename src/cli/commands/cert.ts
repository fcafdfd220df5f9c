import { issue, request } from "../cert/issue.ts";
import { crl, record, respond, revoke, token } from "../cert/revocation.ts";
import { convert, show } from "../cert/show.ts";
import type { CommandGroup, LazyCommand } from "../command.ts";

/** It alone needs TLS, so it is loaded only when it is chosen. */
const serve: LazyCommand = {
  summary: "Enrol devices by EST, and serve the CA's CRL and OCSP on the same port.",
  load: () => import("../cert/serve.ts"),
};

export const command: CommandGroup = {
  summary: "Show, issue, convert and revoke certificates.",
  example: 'lichen cert issue --kind root --subject "CN=Plant CA" --out ca.pem --key-out ca.key',
  commands: { show, issue, request, convert, revoke, crl, respond, record, serve, token },
};
