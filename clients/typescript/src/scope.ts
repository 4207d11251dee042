// Named scopes.
import { Conflict, NoScope, OutcomeUnknown } from "./errors.js";
import { type Link, messageOf, type Procedures, type Word } from "./link.js";

export interface ScopeMethods {
  /** Applies the pending writes. After a Conflict they stay pending. */
  commit(): Promise<void>;
  /** Drops the pending writes. */
  rollback(): Promise<void>;
  /** Drops the name, and with its last name the scope. */
  detach(): Promise<void>;
}

/** A named draft. Its writes stay pending until commit(). */
export type Scope<Commands> = Commands & Procedures & ScopeMethods;

/** A scope has no step numbers to expose a repeat, so each request is sent at most once. */
export async function sendToScope(link: Link, verb: string, words: Word[]): Promise<unknown> {
  try {
    return await link.forKey(words[0]).driver.sendOnce(["SCOPE", verb, ...words]);
  } catch (cause) {
    const message = messageOf(cause);
    if (link.codeOf(cause) === "CONFLICT") throw new Conflict(message, { cause });
    if (link.codeOf(cause) === "NOSCOPE") throw new NoScope(message, { cause });
    if (!link.isConnectionLoss(cause)) throw cause;
    throw new OutcomeUnknown(`SCOPE ${verb} may have been applied: ${message}`, { cause });
  }
}

export function scopeOf<Commands>(link: Link<Commands>, name: string): Scope<Commands> {
  // The server lets one connection at a time into a scope, so a pool's requests take turns.
  let previous: Promise<unknown> = Promise.resolve();
  const send = (verb: string, words: Word[] = []) => {
    const now = () => sendToScope(link, verb, [name, ...words]);
    return link.driver.keepsOrder ? now() : (previous = previous.then(now, now));
  };
  const methods: ScopeMethods = {
    commit: async () => void (await send("COMMIT")),
    rollback: async () => void (await send("ROLLBACK")),
    detach: async () => void (await send("DETACH")),
  };
  const commands = link.commands(({ words }) => send("DO", words));
  return Object.assign(commands, methods);
}
