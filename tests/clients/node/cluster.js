// Node's cluster clients, alone and under the package: node cluster.js PORT ioredis|node-redis.
// It makes transfers until the key {bank}stop is there, while the test moves their slot.
import assert from "node:assert/strict";
import { Cairn as IoCairn, UsageError } from "cairn-client/ioredis";
import { Cairn as NodeCairn } from "cairn-client/node-redis";
import { Cluster } from "ioredis";
import { createCluster } from "redis";

const port = Number(process.argv[2]);
const isIoredis = process.argv[3] === "ioredis";
const client = isIoredis
  ? new Cluster([{ host: "127.0.0.1", port }])
  : await createCluster({ rootNodes: [{ url: `redis://127.0.0.1:${port}` }] }).connect();
const db = isIoredis ? new IoCairn(client) : new NodeCairn(client);

const names = Array.from({ length: 50 }, (_, number) => `key:${number}`);
await Promise.all(names.map((name) => client.set(name, name)));
assert.deepEqual(await Promise.all(names.map((name) => client.get(name))), names);

await assert.rejects(db.transact((tx) => tx.get("k")), UsageError);
for (const name of ["{a}", "{b}"]) {
  const draft = await db.createScope(`${name}draft`);
  await draft.set(name, "5");
  await draft.commit();
  await draft.detach();
  assert.equal(await db.procedure("TRANSFER", name, `${name}2`, 2), 3);
}

const [from, to, stop] = ["{bank}from", "{bank}to", "{bank}stop"];
async function transfer(tx) {
  await tx.set(from, String(Number(await tx.get(from)) - 1));
  await tx.incr(to);
  return tx.exists(stop);
}
await Promise.all([client.set(from, "0"), client.set(to, "0")]);
let count = 1;
while (!(await db.transact(transfer, { key: from }))) ++count;
assert.deepEqual([await client.get(from), await client.get(to)], [`${-count}`, `${count}`]);

await (isIoredis ? client.quit() : client.close());
console.log("done");
