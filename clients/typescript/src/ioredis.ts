// Cairn for ioredis.
//
//   const db = new Cairn(new Redis());
//   await db.transact(async (tx) => tx.incrby("bob", (await tx.getdel("alice")) ?? 0));
import { Cluster, Command, Redis, type RedisCommander, ReplyError } from "ioredis";

import { CairnBase, type Options } from "./cairn.js";
import type { KeyRoutes } from "./cluster.js";
import type { Driver, Send, Word } from "./link.js";
import type { Scope as ScopeOf } from "./scope.js";
import type { Transaction as TransactionOf } from "./transaction.js";

export type { Options } from "./cairn.js";
export * from "./errors.js";
export type { Retry } from "./retry.js";
export type { Deferred } from "./transaction.js";

type Client = Redis<"legacy"> | Redis<"resp3"> | Cluster;
type Commands<C> = Pick<C, Exclude<keyof RedisCommander, "multi" | "exec" | "discard"> & keyof C>;
export type Transaction<C extends Client = Redis> = TransactionOf<Commands<C>>;
export type Scope<C extends Client = Redis> = ScopeOf<Commands<C>>;

// Redis's base class has the command methods, each ending in sendCommand(), and no connection.
const commandMethods = Object.getPrototypeOf(Redis.prototype) as object;

/** What defineCommand() keeps in a client. */
interface WithScripts {
  scriptsSet: Record<string, { sha: string; lua: string }>;
}

/** After a reconnect ioredis writes each unanswered command again. This one fails instead. */
class SingleUseCommand extends Command {
  #wasWritten = false;

  /** A cluster's redirect says that the command has not run. */
  allowOnceMore(): void {
    this.#wasWritten = false;
  }

  override toWritable(socket: object): string | Buffer {
    if (this.#wasWritten) {
      this.reject(new Error("the connection was lost before the reply came"));
      return new Command("ping").toWritable(socket); // ioredis still expects one reply
    }
    this.#wasWritten = true;
    return super.toWritable(socket);
  }
}

/** One whose protocol all the replies come in. */
function connectionOf(client: Client) {
  return client instanceof Cluster ? client.nodes().find((node) => node.condition) : client;
}

function routesOf(cluster: Cluster, key: Word): KeyRoutes {
  const slot = new Command("get", [key]).getSlot() ?? 0;
  const sendRouted = (command: Command) => {
    command.getSlot = () => slot;
    return cluster.sendCommand(command) as Promise<unknown>;
  };
  return {
    routed: (words) => sendRouted(new Command(String(words[0]), words.slice(1))),
    routedOnce: (words) => {
      const command = new SingleUseCommand(String(words[0]), words.slice(1));
      const reply = sendRouted(command);
      // By now the cluster client has put its own handling of errors in.
      const handle = command.reject;
      command.reject = (error) => {
        if (error instanceof ReplyError) command.allowOnceMore();
        handle.call(command, error);
      };
      return reply;
    },
    pin: () => {
      const isOwner = ({ options }: Redis) =>
        `${options.host}:${options.port}` === cluster.slots[slot]?.[0];
      const owner = cluster.nodes().find(isOwner);
      if (!owner) return Promise.reject(new Error("the slot's server is not known"));
      return Promise.resolve(senderOf(owner, Command));
    },
  };
}

/** With no reply encoding, strings stay Buffers until the inner command has said what it wants. */
function senderOf(client: Client, type: typeof Command): Send {
  return (words) =>
    client.sendCommand(new type(String(words[0]), words.slice(1))) as Promise<unknown>;
}

function commandsOf<C extends Client>(client: C, send: Send): Commands<C> {
  const scripts = Object.entries((client as unknown as WithScripts).scriptsSet);
  const wordsOf = ({ name, args }: Command): Word[] => {
    // ioredis loads a defined command after NOSCRIPT, which would spoil the level.
    const script = name === "evalsha" && scripts.find(([, { sha }]) => sha === args[0]);
    return (script ? ["eval", script[1].lua, ...args.slice(1)] : [name, ...args]) as Word[];
  };
  const commands = Object.create(commandMethods) as Record<string, unknown>;
  commands.options = { ...client.options, enableAutoPipelining: false };
  commands.sendCommand = (command: Command) => {
    send(wordsOf(command)).then((reply) => {
      command.setReplyContext(connectionOf(client)?.condition ?? null);
      command.resolve(reply);
    }, command.reject);
    return command.promise;
  };
  for (const name of scripts.flatMap(([name]) => [name, `${name}Buffer`])) {
    commands[name] = Reflect.get(client, name);
  }
  return commands as Commands<C>;
}

function driverOf<C extends Client>(client: C): Driver<Commands<C>> {
  return {
    keepsOrder: true,
    isOpen: () => client.status !== "end",
    isErrorReply: (error) => error instanceof ReplyError,
    send: senderOf(client, Command),
    sendOnce: senderOf(client, SingleUseCommand),
    routesFor: client instanceof Cluster ? (key) => routesOf(client, key) : undefined,
    commands: (send) => commandsOf(client, send),
    decode: (reply) =>
      new Command("procedure", [], { replyEncoding: "utf8" }).transformReply(reply as Buffer),
  };
}

/** Wraps a client, which stays usable. Any number of transactions may share it. */
export class Cairn<C extends Client = Redis> extends CairnBase<Commands<C>> {
  constructor(client: C, options: Options = {}) {
    if (!(client instanceof Redis || client instanceof Cluster)) {
      throw new TypeError("expected an ioredis Redis or Cluster");
    }
    super(driverOf<C>(client), options);
  }
}
