// The way to the server: what the protocol needs from a client library.
import { clusterCodes, type KeyRoutes, pinnedSend } from "./cluster.js";
import { ProcedureError, UsageError } from "./errors.js";
import type { Retry } from "./retry.js";

export type Word = string | Buffer;

/** Sends a command, and gives the reply before the library has shaped it for that command. */
export type Send = (words: Word[]) => Promise<unknown>;

/** One library's client. `Commands` is the type of its command methods. */
export interface Driver<Commands> {
  /** Whether requests arrive in the order in which they are sent. A pool's do not. */
  readonly keepsOrder: boolean;
  /** False once the client has been closed, or has given up reconnecting. */
  isOpen(): boolean;
  isErrorReply(error: unknown): boolean;
  /** Sends as the library does, which may be more than once. */
  send: Send;
  /** Sends a request that must not be repeated. */
  sendOnce: Send;
  /** Only a cluster client has this. Its `send` and `sendOnce` are not used. */
  routesFor?(key: Word): KeyRoutes;
  /** A new object with the library's command methods, which all go through `send`. */
  commands(send: Send): Commands;
  /** What the library gives for this reply when it does not know the command. */
  decode(reply: unknown): unknown;
}

export interface Request {
  words: Word[];
  isProcedure: boolean;
}

export interface Procedures {
  /** Calls a procedure. Its errors are thrown as ProcedureError. */
  procedure<Reply = unknown>(name: string, ...args: (Word | number | bigint)[]): Promise<Reply>;
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** A driver, with the settings that Cairn was given. */
export class Link<Commands = unknown> {
  constructor(
    readonly driver: Driver<Commands>,
    readonly retry: Retry,
    private readonly errors: Record<string, typeof ProcedureError>,
    /** In a cluster, the key whose server it sends to. */
    readonly key?: Word,
  ) {}

  /** The link to the server that has this key. Outside a cluster there is only one. */
  forKey(key?: Word): Link<Commands> {
    if (!this.driver.routesFor) return this;
    if (key === undefined) {
      throw new UsageError("in a cluster, give `key`: any key of the transaction's slot");
    }
    const routes = this.driver.routesFor(key);
    const send = pinnedSend(routes, (error) => this.mayPass(error));
    const driver = { ...this.driver, send, sendOnce: routes.routedOnce };
    return new Link(driver, this.retry, this.errors, key);
  }

  /** The code of an error reply, or "" for any other error. */
  codeOf(error: unknown): string {
    return this.driver.isErrorReply(error) ? (messageOf(error).split(" ", 1)[0] ?? "") : "";
  }

  /** Whether the server could not be reached or did not answer, which may pass. */
  isConnectionLoss(error: unknown): boolean {
    if (this.driver.isErrorReply(error)) return this.codeOf(error) === "LOADING";
    return !(error instanceof TypeError); // an argument that the library could not encode
  }

  /** The same, or whether a cluster does not serve the slot there just now. */
  mayPass(error: unknown): boolean {
    const isElsewhere = this.driver.routesFor && clusterCodes.includes(this.codeOf(error));
    return isElsewhere || this.isConnectionLoss(error);
  }

  procedureError(reply: string, cause: unknown): ProcedureError {
    const [code = "", ...detail] = reply.split(" ");
    const type = Object.hasOwn(this.errors, code) ? this.errors[code] : undefined;
    return new (type ?? ProcedureError)(code, detail.join(" "), { cause });
  }

  /** The library's command methods and procedure(), all going through `run`. */
  commands(run: (request: Request) => Promise<unknown>): Commands & Procedures {
    const procedure = async <Reply>(name: string, ...args: (Word | number | bigint)[]) => {
      const words = [name, ...args.map((arg) => (Buffer.isBuffer(arg) ? arg : String(arg)))];
      try {
        return this.driver.decode(await run({ words, isProcedure: true })) as Reply;
      } catch (error) {
        throw this.codeOf(error) ? this.procedureError(messageOf(error), error) : error;
      }
    };
    const commands = this.driver.commands((words) => run({ words, isProcedure: false }));
    return Object.assign(commands as Commands & object, { procedure });
  }
}
