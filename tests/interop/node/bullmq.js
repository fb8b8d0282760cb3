// Plain, delayed, retried, failing, prioritized and dependent jobs, through BullMQ. Takes the port.
import assert from "node:assert/strict";
import { FlowProducer, Queue, QueueEvents, Worker } from "bullmq";

const connection = { host: "127.0.0.1", port: Number(process.argv[2]) };
const queue = new Queue("sums", { connection });
const events = new QueueEvents("sums", { connection, lastEventId: "0" });
const flows = new FlowProducer({ connection });

/** @type {number[]} */
const priorities = [];

/** @param {import("bullmq").Job<{ n: number }, number>} job */
async function square(job) {
  if (job.name === "broken" || (job.name === "flaky" && job.attemptsMade < 2)) throw new Error("no luck");
  if (job.name === "ranked") priorities.push(job.data.n);
  const children = Object.values(await job.getChildrenValues());
  return children.reduce((sum, value) => sum + value, job.data.n ** 2);
}

const numbers = Array.from({ length: 200 }, (_, n) => n);
const jobs = await queue.addBulk(numbers.map((n) => ({ name: "plain", data: { n } })));
for (const n of [3, 1, 2]) jobs.push(await queue.add("ranked", { n }, { priority: n }));
jobs.push(await queue.add("late", { n: 4 }, { delay: 300 }));
jobs.push(await queue.add("flaky", { n: 5 }, { attempts: 3, backoff: 50 }));
const children = [3, 4].map((n) => ({ name: "part", queueName: "sums", data: { n } }));
jobs.push((await flows.add({ name: "whole", queueName: "sums", data: { n: 0 }, children })).job);
const broken = await queue.add("broken", { n: 0 });

const worker = new Worker("sums", square, { connection, concurrency: 8 });
events.setMaxListeners(0);
queue.setMaxListeners(0);
const results = await Promise.all(jobs.map((job) => job.waitUntilFinished(events)));
assert.deepEqual(results, [...numbers.map((n) => n * n), 9, 1, 4, 16, 25, 25]);
assert.deepEqual(priorities, [1, 2, 3]);
await assert.rejects(broken.waitUntilFinished(events), /no luck/);
assert.deepEqual(await queue.getJobCounts("completed", "failed", "active"), { completed: 208, failed: 1, active: 0 });
assert.equal((await queue.getWorkers()).length, 1);

await Promise.all([worker.close(), events.close(), flows.close()]);
await queue.obliterate();
await queue.close();
