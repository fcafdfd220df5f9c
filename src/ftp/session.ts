// A connection that is logged in. It has one transfer at a time, which makes way when another call comes.

import { createMutex } from "../base/wait.ts";
import type { Control } from "./control.ts";
import type { OpenDataPort } from "./data-port.ts";
import { DataTransfer, type TransferRequest } from "./data-transfer.ts";
import { isSuccess, type Reply } from "./replies.ts";

/** Whoever has a transfer under way. */
export interface Holder {
  readonly transfer: DataTransfer;
  /** Ends it for another call's sake. A failure is the holder's own, and is kept for its next call. */
  makeWay(): Promise<void>;
}

export class Session {
  readonly control: Control;
  holder?: Holder;
  private readonly openPort: OpenDataPort;
  private readonly home: string;
  private readonly inOrder = createMutex();
  private isAtHome = true;

  constructor(control: Control, openPort: OpenDataPort, home: string) {
    this.control = control;
    this.openPort = openPort;
    this.home = home;
  }

  /** Runs `work` alone, with no transfer under way but that of `owner`. */
  inTurn<T>(work: () => Promise<T>, owner?: () => Holder | undefined): Promise<T> {
    return this.inOrder(async () => {
      const { holder } = this;
      if (holder && holder !== owner?.()) {
        this.holder = undefined;
        await holder.makeWay();
      }
      return work();
    });
  }

  /** The command as the wire has it. Paths count from where the login led, so it first returns there. */
  async commandFor(verb: string, path: string): Promise<string> {
    const command = `${verb} ${this.control.encode(path)}`;
    if (!path.startsWith("/")) await this.goHome();
    return command;
  }

  async ask(verb: string, path: string): Promise<Reply> {
    return this.control.ask(await this.commandFor(verb, path));
  }

  /** False if `path` is no folder that may be entered. */
  async enter(path: string): Promise<boolean> {
    if (path === ".") return this.goHome().then(() => true);
    const isIn = isSuccess(await this.ask("CWD", path));
    this.isAtHome &&= !isIn;
    return isIn;
  }

  start(request: TransferRequest): Promise<DataTransfer> {
    return DataTransfer.start(this.control, this.openPort, request);
  }

  private async goHome(): Promise<void> {
    if (!this.isAtHome) await this.control.require(`CWD ${this.home}`, "to return to the first folder");
    this.isAtHome = true;
  }
}
