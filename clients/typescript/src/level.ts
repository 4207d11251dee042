// A transaction's levels, and the loop that runs it until it commits.
import { Attempt } from "./attempt.js";
import { Aborted, ReplyLost, UsageError } from "./errors.js";
import { type Link, messageOf, type Request, type Word } from "./link.js";
import { Backoff } from "./retry.js";

// How EXECABORT names the deferred command that failed, and its error.
const deferredFailure = /'([^']+)',? failed with (.*)/s;

/** A command that runs at commit. */
export interface Queued {
  request: Request;
  /** Set if and when it commits. Gives the reply, or throws ReplyLost. */
  read?: () => unknown;
}

/** The transaction itself, or a level nested in it. Only the innermost may be used. */
export class Level {
  #queued: Queued[] = [];
  #hasChild = false;
  #isClosed = false;

  constructor(private readonly attempt: Attempt) {}

  #checkUsable(): void {
    if (this.#isClosed) throw new UsageError("this transaction or level has ended");
    if (this.#hasChild) {
      throw new UsageError("a nested level is open: use it, or wait until it has ended");
    }
  }

  async run(request: Request): Promise<unknown> {
    this.#checkUsable();
    return this.attempt.step("DO", request.words);
  }

  async defer(request: Request): Promise<Queued> {
    this.#checkUsable();
    const queued = { request };
    this.#queued.push(queued);
    await this.attempt.step("DEFER", request.words);
    return queued;
  }

  async nested<T>(body: (level: Level) => T | Promise<T>): Promise<T> {
    this.#checkUsable();
    this.#hasChild = true;
    try {
      await this.attempt.step("DO", ["TXN", "BEGIN"]);
      const child = new Level(this.attempt);
      const result = await child.#runNested(body);
      this.#queued = this.#queued.concat(child.#queued);
      return result;
    } finally {
      this.#hasChild = false;
    }
  }

  async #runNested<T>(body: (level: Level) => T | Promise<T>): Promise<T> {
    let result: T;
    try {
      result = await this.#runAndClose(body);
    } catch (error) {
      // The body's error matters more. If this step fails, so will the transaction.
      await this.attempt.step("DO", ["TXN", "ROLLBACK"]).catch(() => undefined);
      throw error;
    }
    await this.attempt.step("DO", ["TXN", "COMMIT"]).catch((cause: unknown) => {
      const isSpoiled = this.attempt.link.codeOf(cause) === "EXECABORT";
      throw isSpoiled ? new Aborted(messageOf(cause), { cause }) : cause;
    });
    return result;
  }

  async runOutermost<T>(body: (level: Level) => T | Promise<T>): Promise<T> {
    const result = await this.#runAndClose(body);
    const replies = await this.attempt.commit().catch((error: unknown) => {
      throw this.#asProcedureError(error);
    });
    for (const [index, queued] of this.#queued.entries()) {
      queued.read = () => {
        if (replies) return replies[index];
        throw new ReplyLost("the transaction committed, but its replies are not available");
      };
    }
    return result;
  }

  async #runAndClose<T>(body: (level: Level) => T | Promise<T>): Promise<T> {
    try {
      return await body(this);
    } finally {
      this.#isClosed = true;
      if (this.#hasChild) {
        this.attempt.fail(new UsageError("a level ended while one nested in it was open"));
      }
    }
  }

  #asProcedureError(error: unknown): unknown {
    const [, name, reply] = (error instanceof Aborted && deferredFailure.exec(error.message)) || [];
    const isCulprit = ({ request }: Queued) =>
      request.isProcedure && String(request.words[0]).toLowerCase() === name?.toLowerCase();
    if (reply === undefined || !this.#queued.some(isCulprit)) return error;
    return this.attempt.link.procedureError(reply, error);
  }
}

export interface TransactOptions {
  /** In a cluster: any key of the slot that the transaction uses, with the client's prefix. */
  key?: Word;
  idleSeconds?: number;
}

export async function transact<T>(
  link: Link,
  body: (level: Level) => T | Promise<T>,
  { key, idleSeconds }: TransactOptions,
): Promise<T> {
  const backoff = new Backoff(link.retry);
  for (;;) {
    const attempt = new Attempt(link.forKey(key));
    try {
      await attempt.start(idleSeconds);
      return await new Level(attempt).runOutermost(body);
    } catch (error) {
      await attempt.rollback();
      // The attempt decides, not the error: the body may have wrapped a Conflict in its own.
      if (!attempt.mayRetry || !(await backoff.wait())) throw error;
    }
  }
}
