"""Cairn through redis-py: python3 redis_py.py PORT, against a server with examples.so."""

import contextlib
import sys

import redis

r = redis.Redis(port=int(sys.argv[1]), host="127.0.0.1")
other = redis.Redis(connection_pool=r.connection_pool)

# A pipeline
assert r.pipeline(transaction=False).set("alice", 100).set("bob", 0).execute() == [True, True]

# WATCH and MULTI
with r.pipeline() as watched:
    watched.watch("alice")
    other.incr("alice", 0)
    watched.multi()
    watched.set("alice", 1)
    with contextlib.suppress(redis.WatchError):
        watched.execute()
assert r.pipeline().get("alice").incr("visits").execute() == [b"100", 1]

# Publish and subscribe
with r.pubsub() as listener:
    listener.subscribe("news")
    assert listener.get_message(timeout=30)["type"] == "subscribe"
    r.publish("news", "hello")
    assert listener.get_message(timeout=30)["data"] == b"hello"

# A procedure, and a lock, which is made of Lua scripts
with r.lock("accounts"):
    assert r.execute_command("TRANSFER", "alice", "bob", 30) == 70


# TXN, on one connection, with a retry loop
def withdraw(account, amount, meanwhile):
    with r.client() as one:
        while True:
            one.execute_command("TXN", "BEGIN")
            try:
                enough = int(one.get(account) or 0) >= amount
                meanwhile()
                if enough:
                    one.decrby(account, amount)
                one.execute_command("TXN", "COMMIT")
                return enough
            except redis.ResponseError as error:
                with contextlib.suppress(redis.ResponseError):  # NOTXN, if COMMIT failed
                    one.execute_command("TXN", "ROLLBACK")
                if not str(error).startswith("CONFLICT"):
                    raise


deposits = [5]
assert withdraw("alice", 20, lambda: deposits and other.incrby("alice", deposits.pop()))
assert r.get("alice") == b"55"

# A scope, from any connection of the pool
r.execute_command("SCOPE", "CREATE", "basket")
assert r.execute_command("SCOPE", "DO", "basket", "HINCRBY", "order", "hats", 2) == 2
assert not r.exists("order")
r.execute_command("SCOPE", "COMMIT", "basket")
assert r.hget("order", "hats") == b"2"
print("done")
