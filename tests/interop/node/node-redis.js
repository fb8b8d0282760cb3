// A game's scores, feed and cached profiles, through node-redis. Takes the port and the protocol's version.
import assert from "node:assert/strict";
import { setTimeout } from "node:timers/promises";
import { createClient, WatchError } from "redis";

const url = `redis://127.0.0.1:${process.argv[2]}`;
const RESP = process.argv[3] === "3" ? 3 : 2;
const client = await createClient({ url, RESP, name: "game" }).connect();
const other = await client.duplicate().connect();
const { name, resp } = await client.clientInfo();
assert.deepEqual([name, resp], ["game", RESP]);

const players = Array.from({ length: 2000 }, (_, id) => ({ value: `player:${id}`, score: id / 2 }));
await Promise.all(players.map((player) => client.zAdd("scores", player)));
assert.deepEqual(await client.zRangeWithScores("scores", -2, -1), players.slice(-2));
const scanned = new Map();
for await (const page of client.zScanIterator("scores")) {
  for (const { value, score } of page) scanned.set(value, score);
}
assert.deepEqual(scanned, new Map(players.map(({ value, score }) => [value, score])));

assert.deepEqual(await client.multi().set("coins", 5).incrBy("coins", 2).exec(), ["OK", 7]);
await client.watch("coins");
await other.decr("coins");
await assert.rejects(client.multi().decrBy("coins", 7).exec(), WatchError);

await client.xGroupCreate("feed", "readers", "$", { MKSTREAM: true });
const id = await client.xAdd("feed", "*", { event: "won" });
assert.match(JSON.stringify(await other.xReadGroup("readers", "a", { key: "feed", id: ">" })), /"event":"won"/);
assert.equal(await client.xAck("feed", "readers", id), 1);

/** @type {string[]} */
const heard = [];
await other.subscribe("chat", (message) => heard.push(message));
await client.publish("chat", "hello");
await other.unsubscribe("chat");
assert.deepEqual(heard, ["hello"]);

if (RESP === 3) {
  const cached = await createClient({ url, RESP, clientSideCache: { ttl: 0, maxEntries: 10 } }).connect();
  assert.deepEqual([await cached.get("coins"), await cached.get("coins")], ["6", "6"]);
  assert.equal(cached.clientSideCache?.stats().hitCount, 1);
  await client.set("coins", 100);
  // Only an invalidation ends this, since the cached value has no time limit.
  while ((await cached.get("coins")) !== "100") await setTimeout(5);
  await cached.close();
}

await Promise.all([client.close(), other.close()]);
