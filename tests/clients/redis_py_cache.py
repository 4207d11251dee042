"""redis-py's client-side cache against Cairn: python3 redis_py_cache.py PORT."""

import sys
import time

import redis
from redis.cache import CacheConfig

PORT = int(sys.argv[1])
cached = redis.Redis(host="127.0.0.1", port=PORT, protocol=3, cache_config=CacheConfig())
other = redis.Redis(host="127.0.0.1", port=PORT)


def gets_served():
    return other.info("commandstats")["cmdstat_get"]["calls"]


def becomes(key, value):
    deadline = time.monotonic() + 30
    while cached.get(key) != value:
        assert time.monotonic() < deadline, f"{key} is still cached"
        time.sleep(0.001)


# Only the first read reaches the server
other.set("alice", 100)
assert [cached.get("alice") for _ in range(100)] == [b"100"] * 100
assert gets_served() == 1

# A procedure that rolls back leaves the cache alone, and one that commits does not
try:
    other.execute_command("TRANSFER", "alice", "bob", 1000)
except redis.ResponseError as error:
    assert "INSUFFICIENT" in str(error)
assert cached.get("alice") == b"100"
assert gets_served() == 1
other.execute_command("TRANSFER", "alice", "bob", 30)
becomes("alice", b"70")

# The client's own write, expiry and a flush
cached.set("alice", 1)
becomes("alice", b"1")
other.pexpire("alice", 20)
becomes("alice", None)
assert cached.get("bob") == b"30"
other.flushall()
becomes("bob", None)
print("done")
