// The one native object that the program hosting QuickJS provides. docs/porting.md lists its calls.
import { type CancelSignal, onCancel } from "../../src/base/cancel.ts";
import { type ErrorCode, LichenError } from "../../src/base/errors.ts";

export interface DeviceFailure {
  readonly code: string;
  readonly message: string;
}

/** Arguments and results are JSON values. Besides, a call may take `bytes`, and its result may be bytes. */
export interface Device {
  /** For what finishes at once. Throws a `DeviceFailure`. */
  call(name: string, args: readonly unknown[], bytes?: Uint8Array): unknown;
  /** For what waits. Calls `done` once, from the event loop, unless the returned function has cancelled it. */
  start(
    name: string,
    args: readonly unknown[],
    bytes: Uint8Array | undefined,
    done: (failure: DeviceFailure | undefined, result: unknown) => void,
  ): () => void;
}

declare const device: Device;

/** The most that one call takes or gives. */
export const MAX_TRANSFER = 65_536;

const errorOf = ({ code, message }: DeviceFailure): LichenError => new LichenError(code as ErrorCode, message);

export function call<T = void>(name: string, args: readonly unknown[] = [], bytes?: Uint8Array): T {
  try {
    return device.call(name, args, bytes) as T;
  } catch (error) {
    // The engine's own errors, such as running out of memory, have no code.
    throw (error as Partial<DeviceFailure> | null)?.code ? errorOf(error as DeviceFailure) : error;
  }
}

/** For a call that a host need not have. */
export function callIfPresent<T>(name: string): T | undefined {
  try {
    return call<T | null>(name) ?? undefined;
  } catch {
    return undefined;
  }
}

export function request<T = void>(
  name: string,
  args: readonly unknown[] = [],
  { bytes, signal }: { readonly bytes?: Uint8Array; readonly signal?: CancelSignal } = {},
): Promise<T> {
  return new Promise((resolve, reject) => {
    const cancel = device.start(name, args, bytes, (failure, result) => {
      stopListening();
      if (failure) reject(errorOf(failure));
      else resolve(result as T);
    });
    const stopListening = onCancel(signal, (error) => {
      cancel();
      reject(error);
    });
  });
}

/** Calls back once when `name` happens. Returns what stops waiting. */
export function when(name: string, args: readonly unknown[], callback: () => void): () => void {
  return device.start(name, args, undefined, () => callback());
}
