"""redis-py's cluster clients, alone and under the package: cluster.py PORT blocking|asyncio.

It makes transfers until the key {bank}stop is there, while the test moves their slot.
"""

import asyncio
import sys

import cairn_client
import cairn_client.asyncio
from redis.asyncio.cluster import RedisCluster as AsyncRedisCluster
from redis.cluster import RedisCluster

PORT = int(sys.argv[1])
FROM, TO, STOP = "{bank}from", "{bank}to", "{bank}stop"
NAMES = [f"key:{number}" for number in range(50)]


def transfer(tx):
    tx.set(FROM, int(tx.get(FROM)) - 1)
    tx.incr(TO)
    return tx.exists(STOP)


def blocking():
    client = RedisCluster(host="127.0.0.1", port=PORT)
    pipeline = client.pipeline()
    for name in NAMES:
        pipeline.set(name, name)
    assert all(pipeline.execute())
    assert client.mget_nonatomic(NAMES) == [name.encode() for name in NAMES]
    assert len(set(client.scan_iter("key:*"))) == len(NAMES)
    assert client.eval("return redis.call('INCR', KEYS[1])", 1, "n") == 1
    for name in NAMES[:5]:
        pair = (name, "{%s}2" % name)
        client.execute_command("MSETPX", 100000, pair[0], 5, pair[1], 0)
        assert client.execute_command("TRANSFER", *pair, 1) == 4
        assert client.execute_command("RUNTXP", "TRANSFER", *pair, 1) == 3
    listener = client.pubsub()
    listener.subscribe("news")
    assert listener.get_message(timeout=30)["type"] == "subscribe"
    for node in client.get_primaries():
        client.publish("news", "x", target_nodes=node)
        assert listener.get_message(timeout=30)["data"] == b"x"

    db = cairn_client.Cairn(client)
    try:
        db.transact(transfer)
        raise AssertionError("a transaction needs its key")
    except cairn_client.UsageError:
        pass
    for name in ("{a}", "{b}"):
        draft = db.create_scope(name + "draft")
        draft.set(name, 5)
        draft.commit()
        draft.detach()
        assert db.procedure("TRANSFER", name, name + "2", 2) == 3

    client.mset({FROM: 0, TO: 0})
    count = 1
    while not db.transact(transfer, key=FROM):
        count += 1
    assert client.mget(FROM, TO) == [b"%d" % -count, b"%d" % count]


async def async_transfer(tx):
    await tx.set(FROM, int(await tx.get(FROM)) - 1)
    await tx.incr(TO)
    return await tx.exists(STOP)


async def with_asyncio():
    client = await AsyncRedisCluster(host="127.0.0.1", port=PORT).initialize()
    assert all(await asyncio.gather(*(client.set(name, 1) for name in NAMES)))
    db = cairn_client.asyncio.Cairn(client)
    await client.mset({FROM: 0, TO: 0})
    count = 1
    while not await db.transact(async_transfer, key=FROM):
        count += 1
    assert await client.mget(FROM, TO) == [b"%d" % -count, b"%d" % count]
    await getattr(client, "aclose", client.close)()


blocking() if sys.argv[2] == "blocking" else asyncio.run(with_asyncio())
print("done")
