// A shop's session store, stock and order feed, through ioredis. Takes the port and the protocol's version.
import assert from "node:assert/strict";
import { once } from "node:events";
import { Redis } from "ioredis";

const protocol = process.argv[3] === "3" ? 3 : 2;
const client = new Redis({ host: "127.0.0.1", port: Number(process.argv[2]), protocol, connectionName: "shop" });
const other = client.duplicate();
assert.match(String(await client.client("INFO")), new RegExp(` name=shop .* resp=${protocol} lib-name=ioredis`));

const sessions = Array.from({ length: 5000 }, (_, id) => `session:${id}`);
const pipeline = client.pipeline();
for (const key of sessions) pipeline.set(key, key, "EX", 3600);
assert.deepEqual(
  await pipeline.exec(),
  sessions.map(() => [null, "OK"]),
);
const scanned = await client.scanStream({ match: "session:*", count: 100 }).toArray();
assert.deepEqual(new Set(scanned.flat()), new Set(sessions));

const bytes = Buffer.from([0, 255, 13, 10]);
await client.set("image", bytes);
assert.deepEqual(await client.getBuffer("image"), bytes);
await assert.rejects(client.lpush("image", "x"), /WRONGTYPE/);

await client.hset("stock", { tea: 3, milk: 1 });
await client.watch("stock");
await other.hincrby("stock", "tea", -1);
assert.equal(await client.multi().hincrby("stock", "tea", -3).exec(), null);
assert.equal(await client.eval("return redis.call('HINCRBY', KEYS[1], ARGV[1], -1)", 1, "stock", "milk"), 0);
assert.deepEqual(await client.hgetall("stock"), { tea: "2", milk: "0" });

const order = other.blpop("orders", 30);
await client.rpush("orders", "tea");
assert.deepEqual(await order, ["orders", "tea"]);

await other.psubscribe("news:*");
const message = once(other, "pmessage");
assert.equal(await client.publish("news:milk", "sold out"), 1);
assert.deepEqual(await message, ["news:*", "news:milk", "sold out"]);

await Promise.all([client.quit(), other.quit()]);
