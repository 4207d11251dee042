// Cairn through ioredis: node ioredis.js PORT, against a server with examples.so.
import assert from "node:assert/strict";
import { once } from "node:events";
import Redis from "ioredis";

const redis = new Redis(Number(process.argv[2]), "127.0.0.1");
const other = redis.duplicate();
const values = (results) => results.map(([error, value]) => error ?? value);

// A pipeline
assert.deepEqual(values(await redis.pipeline().set("alice", 100).set("bob", 0).exec()), ["OK", "OK"]);

// WATCH and MULTI
await redis.watch("alice");
await other.incrby("alice", 0);
assert.equal(await redis.multi().set("alice", 1).exec(), null);
assert.deepEqual(values(await redis.multi().get("alice").incr("visits").exec()), ["100", 1]);

// Publish and subscribe
const listener = redis.duplicate();
await listener.subscribe("news");
const [message] = await Promise.all([once(listener, "message"), redis.publish("news", "hello")]);
assert.deepEqual(message, ["news", "hello"]);

// A procedure
assert.equal(await redis.call("TRANSFER", "alice", "bob", 30), 70);
await assert.rejects(redis.call("TRANSFER", "alice", "bob", 500), /INSUFFICIENT/);

// TXN, on a connection of its own, with a retry loop
async function withdraw(account, amount, meanwhile) {
  for (;;) {
    await redis.call("TXN", "BEGIN");
    try {
      const enough = Number(await redis.get(account)) >= amount;
      await meanwhile();
      if (enough) await redis.decrby(account, amount);
      await redis.call("TXN", "COMMIT");
      return enough;
    } catch (error) {
      await redis.call("TXN", "ROLLBACK").catch(() => {}); // NOTXN, if COMMIT failed
      if (!error.message.startsWith("CONFLICT")) throw error;
    }
  }
}

const deposits = [5];
assert(await withdraw("alice", 20, () => deposits.length && other.incrby("alice", deposits.pop())));
assert.equal(await redis.get("alice"), "55");

// A scope, from any connection
await redis.call("SCOPE", "CREATE", "basket");
assert.equal(await other.call("SCOPE", "DO", "basket", "HINCRBY", "order", "hats", 2), 2);
assert.equal(await redis.exists("order"), 0);
await redis.call("SCOPE", "COMMIT", "basket");
assert.equal(await redis.hget("order", "hats"), "2");

await Promise.all([redis, other, listener].map((client) => client.quit()));
console.log("done");
