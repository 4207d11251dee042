// Cairn for node-redis.
//
//   const db = new Cairn(await createClient().on("error", console.error).connect());
//   await db.transact(async (tx) => tx.incrBy("bob", Number(await tx.getDel("alice"))));
import {
  ErrorReply,
  RedisClient,
  RedisClientPool,
  type RedisClientType,
  RedisCluster,
} from "redis";

import { CairnBase, type Options } from "./cairn.js";
import type { KeyRoutes } from "./cluster.js";
import type { Driver, Send, Word } from "./link.js";
import type { Scope as ScopeOf } from "./scope.js";
import type { Transaction as TransactionOf } from "./transaction.js";

export type { Options } from "./cairn.js";
export * from "./errors.js";
export type { Retry } from "./retry.js";
export type { Deferred } from "./transaction.js";

/** A client or a pool. */
interface Single {
  readonly isOpen: boolean;
  sendCommand(words: Word[]): Promise<unknown>;
}

interface Cluster {
  readonly isOpen: boolean;
  sendCommand(key: Word | undefined, isReadOnly: boolean, words: Word[]): Promise<unknown>;
  getNodeClientForKey(key: Word): Promise<Single>;
}

type Client = Single | Cluster;

function isCluster(client: Client): client is Cluster {
  return client instanceof RedisCluster;
}

const iterators = [
  "scanIterator",
  "hScanIterator",
  "hScanValuesIterator",
  "hScanNoValuesIterator",
  "sScanIterator",
  "zScanIterator",
] as const;

type BaseMember = keyof typeof RedisClient.prototype | keyof RedisClientPool;
type Commands<C> = C extends Cluster
  ? Omit<C, Exclude<keyof typeof RedisCluster.prototype, "sendCommand">>
  : Omit<C, Exclude<BaseMember, "sendCommand" | (typeof iterators)[number]>>;
export type Transaction<C extends Client = RedisClientType> = TransactionOf<Commands<C>>;
export type Scope<C extends Client = RedisClientType> = ScopeOf<Commands<C>>;

// What node-redis's command methods hand to the client that they belong to.
interface Parser {
  redisArgs: Word[];
  preserve: unknown;
}
interface CommandOptions {
  typeMapping?: unknown;
}
type ClusterStep = (parser: Parser) => (client: object, options: unknown) => unknown;
type Transform = (reply: unknown, preserve: unknown, typeMapping: unknown) => unknown;

/** The command methods, which node-redis generates into a subclass that has nothing else. */
function methodsOf(client: Client): object {
  let generated: object = client;
  while (!Object.hasOwn(generated, "GET")) generated = Object.getPrototypeOf(generated) as object;
  const methods = Object.create(null, Object.getOwnPropertyDescriptors(generated)) as object;
  for (const name of iterators) Reflect.set(methods, name, Reflect.get(client, name));
  return methods;
}

/** Stands in for the client behind those methods. That also keeps its client-side cache out. */
function commandsOf(client: Client, methods: object, send: Send): object {
  async function run(words: Word[], parser: Parser, options?: CommandOptions, shape?: Transform) {
    const reply = await send(words);
    return shape ? shape(reply, parser.preserve, options?.typeMapping) : reply;
  }
  const commands = Object.create(methods) as object;
  return Object.assign(commands, {
    _self: commands,
    _keyPrefix: Reflect.get(client, "_keyPrefix") as unknown,
    _commandOptions: Reflect.get(client, "_commandOptions") as unknown,
    _executeCommand: (_: unknown, parser: Parser, options?: CommandOptions, shape?: Transform) =>
      run(parser.redisArgs, parser, options, shape),
    // node-redis loads a script after NOSCRIPT, which would spoil the level.
    _executeScript: (
      script: { SCRIPT: string; IS_READ_ONLY?: boolean },
      parser: Parser,
      options?: CommandOptions,
      shape?: Transform,
    ) => {
      const name = script.IS_READ_ONLY ? "EVAL_RO" : "EVAL";
      return run([name, script.SCRIPT, ...parser.redisArgs.slice(2)], parser, options, shape);
    },
    // A pool's methods first ask it for a client.
    execute: (task: (client: object) => unknown) => task(commands),
    // A cluster's first ask it for a server.
    _executeWithPolicies: (parser: Parser, _: unknown, options: unknown, step: ClusterStep) =>
      step(parser)(commands, options),
    sendCommand: isCluster(client) ? (_key: Word, _: boolean, words: Word[]) => send(words) : send,
  });
}

function routesOf(cluster: Cluster, key: Word): KeyRoutes {
  const routed = (words: Word[]) => cluster.sendCommand(key, false, words);
  return {
    routed,
    routedOnce: routed,
    pin: async () => {
      const server = await cluster.getNodeClientForKey(key);
      return (words) => server.sendCommand(words);
    },
  };
}

function driverOf<C extends Client>(client: C): Driver<Commands<C>> {
  const methods = methodsOf(client);
  const send = (words: Word[]) =>
    isCluster(client) ? client.sendCommand(undefined, false, words) : client.sendCommand(words);
  return {
    keepsOrder: !(client instanceof RedisClientPool),
    isOpen: () => client.isOpen,
    isErrorReply: (error) => error instanceof ErrorReply,
    send,
    sendOnce: send, // node-redis fails an unanswered command, and never writes it again
    routesFor: isCluster(client) ? (key) => routesOf(client, key) : undefined,
    commands: (through) => commandsOf(client, methods, through) as Commands<C>,
    decode: (reply) => reply,
  };
}

/** Wraps a client, pool or cluster, which stays usable. Many transactions may share it. */
export class Cairn<C extends Client = RedisClientType> extends CairnBase<Commands<C>> {
  constructor(client: C, options: Options = {}) {
    const isSingle = client instanceof RedisClient || client instanceof RedisClientPool;
    if (!isSingle && !isCluster(client)) {
      throw new TypeError("expected a node-redis client, pool or cluster");
    }
    super(driverOf<C>(client), options);
  }
}
