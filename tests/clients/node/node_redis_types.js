// The JSON and Bloom methods of node-redis: node node_redis_types.js PORT
import assert from "node:assert/strict";
import { Cairn } from "cairn-client/node-redis";
import { createClient, RESP_TYPES } from "redis";

const redis = await createClient({ url: `redis://127.0.0.1:${process.argv[2]}` }).connect();
const { json, bf } = redis;
const is = async (answer, expected) => assert.deepEqual(await answer, expected);

const order = { id: 7, paid: false, note: "é\n", total: 1e20, items: ["hat"], gift: null };
await is(json.set("order", "$", order), "OK");
await is(json.get("order"), order);
await is(json.set("order", "$.id", 1, { condition: "NX" }), null);
await is(json.mSet([{ key: "other", path: "$", value: { id: 8 } }]), "OK");
await is(json.mGet(["order", "other", "none"], "$.id"), [[7], [8], null]);
await is(json.merge("order", "$", { gift: null }), "OK");
await is(json.type("order"), "object");
await is(json.type("none"), null);
await is(json.numIncrBy("order", "$.id", 1), [8]);
await is(json.numMultBy("order", "$.id", 0.5), [4]);
await is(json.toggle("order", "$.paid"), [1]);
await is(json.strAppend("order", "!", { path: "$.note" }), [4]);
await is(json.strLen("order", { path: "note" }), 4);
await is(json.arrAppend("order", "$.items", "cap", { a: 1 }), [3]);
await is(json.arrInsert("order", "$.items", 0, "tie"), [4]);
await is(json.arrIndex("order", "$.items", "cap", { range: { start: 1 } }), [2]);
await is(json.arrPop("order", { path: "$.items" }), [{ a: 1 }]);
await is(json.arrTrim("order", "$.items", 1, -1), [2]);
await is(json.arrLen("order", { path: "items" }), 2);
await is(json.objLen("order"), 5);
await is(json.objKeys("other"), ["id"]);
assert((await json.debugMemory("order")) > 0);
await is(json.clear("order", { path: "$.items" }), 1);
await is(json.del("order", { path: "$.note" }), 1);
await is(json.forget("other"), 1);

await is(bf.reserve("seen", 0.001, 50, { EXPANSION: 4 }), "OK");
await is(bf.add("seen", "a"), true);
await is(bf.mAdd("seen", ["a", "b"]), [false, true]);
await is(bf.insert("seen", "c", { NOCREATE: true }), [true]);
await is(bf.exists("seen", "c"), true);
await is(bf.card("seen"), 3);
assert.equal((await bf.info("seen"))["Expansion rate"], 4);
const binary = redis.withTypeMapping({ [RESP_TYPES.BLOB_STRING]: Buffer });
for (let part = { iterator: 0 }; (part = await binary.bf.scanDump("seen", part.iterator)).iterator; )
  await bf.loadChunk("copy", part.iterator, part.chunk);
await is(bf.mExists("copy", ["a", "z"]), [true, false]);

// A handle edits two documents, all or nothing
const pay = (amount) => async (tx) => {
  await tx.json.numIncrBy("shop", "$.cash", amount);
  await tx.bf.add("buyers", String(amount));
  const [left] = await tx.json.numIncrBy("wallet", "$.cash", -amount);
  if (left < 0) throw new RangeError("too little");
};
await json.set("wallet", "$", { cash: 10 });
await json.set("shop", "$", { cash: 0 });
const db = new Cairn(redis);
await db.transact(pay(4));
await assert.rejects(db.transact(pay(20)), RangeError);
await is(json.mGet(["wallet", "shop"], "cash"), [6, 4]);
await is(bf.mExists("buyers", ["4", "20"]), [true, false]);

await redis.close();
console.log("done");
