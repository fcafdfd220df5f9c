/** What os.ts tells of the event loop of qjs. */
export const loop: {
  /** A timer or a handler threw. */
  onError?: (error: unknown) => void;
  /** Nothing is left to wait for, so qjs is about to end with 0. */
  onDry?: () => void;
} = {};
