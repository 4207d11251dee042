// The entry point, apart from what depends on the library.
import type { ProcedureError } from "./errors.js";
import { transact, type TransactOptions } from "./level.js";
import { type Driver, Link, type Procedures, type Word } from "./link.js";
import { checkedRetry, type Retry } from "./retry.js";
import { type Scope, scopeOf, sendToScope } from "./scope.js";
import { type Transaction, transactionOf } from "./transaction.js";

export interface Options {
  retry?: Partial<Retry>;
  /** The classes to throw for procedures' error codes. */
  errors?: Record<string, typeof ProcedureError>;
}

export class CairnBase<Commands> implements Procedures {
  readonly #link: Link<Commands>;

  protected constructor(driver: Driver<Commands>, options: Options) {
    this.#link = new Link(driver, checkedRetry(options.retry), options.errors ?? {});
  }

  /**
   * Runs `fn` in a transaction, again after each conflict, and gives its result. OutcomeUnknown
   * means that it may have been applied; any other error, that it was not.
   */
  transact<T>(
    fn: (tx: Transaction<Commands>) => T | Promise<T>,
    options: TransactOptions = {},
  ): Promise<T> {
    return transact(this.#link, (level) => fn(transactionOf(this.#link, level)), options);
  }

  /**
   * Calls a procedure in a transaction of its own, so that no resend applies it twice. It is
   * deferred there, so it never conflicts. In a cluster, its first argument picks the server.
   */
  async procedure<Reply = unknown>(
    name: string,
    ...args: (Word | number | bigint)[]
  ): Promise<Reply> {
    const deferred = await this.transact(
      (tx) => tx.defer((later) => later.procedure<Reply>(name, ...args)),
      { key: Buffer.isBuffer(args[0]) ? args[0] : args[0]?.toString() },
    );
    return deferred.result();
  }

  async createScope(
    name: string,
    { strict, idleSeconds }: { strict?: boolean; idleSeconds?: number } = {},
  ): Promise<Scope<Commands>> {
    const expiry = idleSeconds === undefined ? [] : ["EX", String(idleSeconds)];
    await sendToScope(this.#link, "CREATE", [name, ...(strict ? ["STRICT"] : []), ...expiry]);
    return this.scope(name);
  }

  /** A scope that was created before, perhaps by another process. */
  scope(name: string): Scope<Commands> {
    return scopeOf(this.#link, name);
  }
}
