"""Finds the primary through a Sentinel, and prints its port: python3 sentinel.py SENTINEL_PORT."""

import sys

from redis.sentinel import Sentinel

primary = Sentinel([("127.0.0.1", int(sys.argv[1]))]).master_for("cairn")
print(primary.info("server")["tcp_port"])
