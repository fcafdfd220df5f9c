import type { Admission } from "./login.ts";
import type { SshServerPlatform } from "./options.ts";
import type { HandleQuota } from "./sftp/handles.ts";

export interface SessionContext extends Admission {
  readonly platform: SshServerPlatform;
  readonly handles: HandleQuota;
  /** For errors that the client must not be told about. */
  readonly onFault: (error: unknown) => void;
}
