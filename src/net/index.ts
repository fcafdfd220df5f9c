export { formatAddress, parseAddress } from "../base/address.ts";
export type { Timers } from "../base/wait.ts";
export { Conversation, type ConversationOptions, type LengthBytes } from "./conversation.ts";
export { dial, type DialOptions, type DialPlatform } from "./dial.ts";
export { withIdleTimeout } from "./progress.ts";
export { type ProxyChoice, proxyFromEnvironment } from "./proxy-choice.ts";
export {
  type ConnectionHandler,
  type DrainOptions,
  type Entrance,
  serve,
  type ServeOptions,
  type ServePlatform,
  type Server,
  type Visit,
} from "./serve.ts";
export { sleep, withDeadline } from "./timers.ts";
