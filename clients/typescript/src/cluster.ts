// Keeps a transaction's requests on one server of a cluster.
import type { Send, Word } from "./link.js";

/** What a library's cluster client can do for one key. */
export interface KeyRoutes {
  /** Sends to the key's server, following redirects. */
  routed: Send;
  /** The same for a request that must not be repeated. */
  routedOnce: Send;
  /** Gives a way to the server that the client now has for the key, whatever it learns later. */
  pin(): Promise<Send>;
}

/** The codes by which a cluster says that a slot is not served there, or not just now. */
export const clusterCodes = ["MOVED", "ASK", "TRYAGAIN", "CLUSTERDOWN"];

/**
 * The first request is routed, and the rest go where it went. A handle stays on its server when
 * its slot moves, and only that server can say whether it has committed.
 */
export function pinnedSend(routes: KeyRoutes, isLost: (error: unknown) => boolean): Send {
  let server: Promise<Send> | undefined;
  return async (words: Word[]) => {
    if (server === undefined) {
      const reply = await routes.routed(words);
      server = routes.pin();
      server.catch(() => undefined); // the next request reports it
      return reply;
    }
    try {
      const send = await server;
      return await send(words);
    } catch (error) {
      if (isLost(error)) server = undefined;
      throw error;
    }
  };
}
