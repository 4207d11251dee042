// One run of a transaction: its handle, its numbered steps, and how it ends.
import { Aborted, type CairnError, Conflict, Interrupted, OutcomeUnknown } from "./errors.js";
import { type Link, messageOf, type Word } from "./link.js";
import { Backoff } from "./retry.js";

export class Attempt {
  // Once set, nothing more is sent but ROLLBACK, even if the caller swallows the error: the server
  // would commit a step whose answer the caller never saw.
  #failure?: CairnError;
  #handle?: string;
  #steps = 0;
  // Settles when every step so far has been answered or has failed.
  #allAnswered: Promise<unknown> = Promise.resolve();

  constructor(readonly link: Link) {}

  get mayRetry(): boolean {
    const passes = this.#failure instanceof Conflict || this.#failure instanceof Interrupted;
    return passes && this.link.driver.isOpen();
  }

  /** Records the first failure, and returns it. */
  fail(failure: CairnError): CairnError {
    return (this.#failure ??= failure);
  }

  async start(idleSeconds?: number): Promise<void> {
    const expiry = idleSeconds === undefined ? [] : ["EX", String(idleSeconds)];
    const route = this.link.key === undefined ? [] : ["FOR", this.link.key];
    this.#handle = String(await this.#send(["TXN", "START", ...route, ...expiry]));
  }

  /** Steps that are issued together share a round trip, where the driver keeps their order. */
  step(kind: "DO" | "DEFER", words: Word[]): Promise<unknown> {
    const request = [...this.#request(kind), String(++this.#steps), ...words];
    const earlier = this.#allAnswered;
    const send = () => this.#send(request);
    const reply = this.link.driver.keepsOrder ? send() : earlier.then(send);
    this.#allAnswered = Promise.allSettled([earlier, reply]).then(() => undefined);
    return reply;
  }

  #request(verb: string): Word[] {
    return ["TXN", verb, this.#handle ?? ""];
  }

  async #send(words: Word[]): Promise<unknown> {
    if (this.#failure) throw this.#failure;
    try {
      return await this.link.driver.send(words);
    } catch (cause) {
      const code = this.link.codeOf(cause);
      const message = messageOf(cause);
      if (code === "CONFLICT") throw this.fail(new Conflict(message, { cause }));
      if (code === "TXNUNKNOWN" || this.link.mayPass(cause)) {
        throw this.fail(new Interrupted(message, { cause }));
      }
      if (code === "TXNEXPIRED") throw this.fail(new Aborted(message, { cause }));
      if (!code) this.fail(new Aborted(`a command was not sent: ${message}`, { cause }));
      throw cause;
    }
  }

  /** Only frees the server's memory early: a handle that is never committed expires. */
  async rollback(): Promise<void> {
    this.fail(new Aborted("the transaction was rolled back"));
    if (this.#handle === undefined) return;
    await this.link.driver.send(this.#request("ROLLBACK")).catch(() => undefined);
  }

  /** Gives the deferred commands' replies, or undefined if it committed and they are lost. */
  async commit(): Promise<unknown[] | undefined> {
    await this.#allAnswered;
    if (this.#failure) throw this.#failure;
    try {
      return await this.#commitUntilAnswered();
    } catch (verdict) {
      this.#handle = undefined; // settled or beyond reach, so no ROLLBACK follows
      throw this.fail(verdict as CairnError);
    }
  }

  async #commitUntilAnswered(): Promise<unknown[] | undefined> {
    const backoff = new Backoff(this.link.retry);
    for (;;) {
      try {
        return await this.#askToCommit();
      } catch (cause) {
        if (cause instanceof Aborted) throw cause;
        const code = this.link.codeOf(cause);
        if (code === "TXNCOMMITTED") return undefined;
        if (code === "TXNUNKNOWN" || !this.link.driver.isOpen() || !(await backoff.wait())) {
          throw new OutcomeUnknown(`COMMIT may have been applied: ${messageOf(cause)}`, { cause });
        }
      }
    }
  }

  /** Throws Aborted if the server says so, and otherwise passes the library's error on. */
  async #askToCommit(): Promise<unknown[]> {
    const { driver } = this.link;
    try {
      return (await driver.send([...this.#request("COMMIT"), String(this.#steps)])) as unknown[];
    } catch (cause) {
      const code = this.link.codeOf(cause);
      if (code === "TXNCOMMITTED" || code === "TXNUNKNOWN") throw cause;
      if (this.link.mayPass(cause)) throw cause;
      if (code === "CONFLICT") throw new Conflict(messageOf(cause), { cause });
      if (code !== "EXECABORT" && code !== "TXNEXPIRED") {
        // This error may answer a second copy of a COMMIT that took effect. ROLLBACK succeeds only
        // if none did.
        await driver.send(this.#request("ROLLBACK"));
      }
      throw new Aborted(messageOf(cause), { cause });
    }
  }
}
