// BullMQ with four workers: node bullmq.js PORT [cluster].
// Its scripts find most of their keys as they run.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { FlowProducer, Queue, Worker } from "bullmq";
import { Cluster } from "ioredis";

const JOBS = 1000;
const FLOWS = 50; // of a parent and three children
const address = { host: "127.0.0.1", port: Number(process.argv[2]) };
const cluster = process.argv[3] === "cluster" ? new Cluster([address]) : undefined;
const options = cluster ? { connection: cluster, prefix: "{jobs}" } : { connection: address };
const queue = new Queue("work", options);
const flows = new FlowProducer(options);

const runs = new Array(JOBS).fill(0);
let retries = 0;
async function work(job) {
  if (job.name === "flaky" && job.attemptsMade === 0) {
    retries += 1;
    throw new Error("try again");
  }
  if (job.name === "parent") assert.equal(Object.keys(await job.getChildrenValues()).length, 3);
  runs[job.data.number] += 1;
  return job.data.number;
}
const workers = [1, 2, 3, 4].map(() => new Worker("work", work, { ...options, concurrency: 5 }));

let count = 0;
const job = (name, opts) => ({ name, opts, queueName: "work", data: { number: count++ } });
for (let flow = 0; flow < FLOWS; ++flow) {
  await flows.add({ ...job("parent"), children: [job("child"), job("child"), job("child")] });
}
while (count < JOBS) {
  await queue.addBulk([
    job("plain"),
    job("urgent", { priority: 1 }),
    job("delayed", { delay: 50 }),
    job("flaky", { attempts: 2, backoff: 10 }),
  ]);
}

while ((await queue.getCompletedCount()) + (await queue.getFailedCount()) < JOBS) await sleep(20);
assert.deepEqual(await queue.getFailed(), []);
assert.deepEqual(new Set(runs), new Set([1]));
assert.equal(retries, (JOBS - 4 * FLOWS) / 4);

await Promise.all([...workers, queue, flows].map((part) => part.close()));
cluster?.disconnect();
console.log("done");
