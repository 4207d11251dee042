// Compiled, not run: the installed package gives a transaction each library's own types.
import { Cairn as IoCairn, type Transaction as IoTransaction } from "cairn-client/ioredis";
import { Cairn as NodeCairn, type Transaction as NodeTransaction } from "cairn-client/node-redis";
import { Cluster, Redis } from "ioredis";
import { createClient, createClientPool, createCluster } from "redis";

type Same<A, B> = 0 extends 1 & A ? false : [A, B] extends [B, A] ? true : false;
const is =
  <Expected>() =>
  <Actual>(_: Actual, same: Same<Actual, Expected>) =>
    same;

async function withIoredis(tx: IoTransaction) {
  is<string | null>()(await tx.get("k"), true);
  is<"OK" | null>()(await tx.set("k", 1, "NX"), true);
  is<Record<string, string>>()(await tx.nested((inner) => inner.hgetall("h")), true);
  // @ts-expect-error GET takes a key.
  await tx.get();
  // @ts-expect-error A transaction has no connection of its own.
  tx.disconnect();
  return tx.defer((later) => later.incr("n"));
}

async function withNodeRedis(tx: NodeTransaction) {
  is<string | null>()(await tx.get("k"), true);
  is<number>()(await tx.procedure<number>("TRANSFER", "a", "b", 1), true);
  // @ts-expect-error GET takes a key.
  await tx.get();
  // @ts-expect-error MULTI belongs to a connection.
  tx.multi();
  return tx.defer((later) => later.incr("n"));
}

is<number>()(await (await new IoCairn(new Redis()).transact(withIoredis)).result(), true);
is<number>()(await (await new NodeCairn(createClient()).transact(withNodeRedis)).result(), true);
is<number>()(await new NodeCairn(createClientPool()).scope("s").hLen("h"), true);
is<string | null>()(
  await new IoCairn(new Cluster([])).transact((tx) => tx.get("k"), { key: "k" }),
  true,
);
is<number>()(await new NodeCairn(createCluster({ rootNodes: [] })).scope("s").hLen("h"), true);
