// Cairn through node-redis: node node_redis.js PORT, against a server with examples.so.
import assert from "node:assert/strict";
import { createClient, WatchError } from "redis";

const connect = () => createClient({ url: `redis://127.0.0.1:${process.argv[2]}` }).connect();
const [redis, other, listener] = await Promise.all([connect(), connect(), connect()]);
const call = (...words) => redis.sendCommand(words.map(String));

// A pipeline
assert.deepEqual(await Promise.all([redis.set("alice", 100), redis.set("bob", 0)]), ["OK", "OK"]);

// WATCH and MULTI
await redis.watch("alice");
await other.incrBy("alice", 0);
await assert.rejects(redis.multi().set("alice", 1).exec(), WatchError);
assert.deepEqual(await redis.multi().get("alice").incr("visits").exec(), ["100", 1]);

// Publish and subscribe
const message = await new Promise((heard) => {
  listener.subscribe("news", heard).then(() => redis.publish("news", "hello"));
});
assert.equal(message, "hello");

// A procedure
assert.equal(await call("TRANSFER", "alice", "bob", 30), 70);
await assert.rejects(call("TRANSFER", "alice", "bob", 500), /INSUFFICIENT/);

// TXN, on a connection of its own, with a retry loop
async function withdraw(account, amount, meanwhile) {
  for (;;) {
    await call("TXN", "BEGIN");
    try {
      const enough = Number(await redis.get(account)) >= amount;
      await meanwhile();
      if (enough) await redis.decrBy(account, amount);
      await call("TXN", "COMMIT");
      return enough;
    } catch (error) {
      await call("TXN", "ROLLBACK").catch(() => {}); // NOTXN, if COMMIT failed
      if (!error.message.startsWith("CONFLICT")) throw error;
    }
  }
}

const deposits = [5];
assert(await withdraw("alice", 20, () => deposits.length && other.incrBy("alice", deposits.pop())));
assert.equal(await redis.get("alice"), "55");

// A scope, from any connection
await call("SCOPE", "CREATE", "basket");
assert.equal(await other.sendCommand(["SCOPE", "DO", "basket", "HINCRBY", "order", "hats", "2"]), 2);
assert.equal(await redis.exists("order"), 0);
await call("SCOPE", "COMMIT", "basket");
assert.equal(await redis.hGet("order", "hats"), "2");

await Promise.all([redis, other, listener].map((client) => client.close()));
console.log("done");
