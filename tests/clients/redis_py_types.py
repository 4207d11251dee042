"""redis-py's JSON and Bloom methods against Cairn: python3 redis_py_types.py PORT PROTOCOL."""

import sys

import cairn_client
import redis

PORT = int(sys.argv[1])
IS_RESP3 = sys.argv[2] == "3"
client = redis.Redis(host="127.0.0.1", port=PORT, **({"protocol": 3} if IS_RESP3 else {}))
client.flushall()
json, bloom = client.json(), client.bf()

order = {"id": 7, "paid": False, "note": "é\n", "total": 2.5, "items": ["hat"], "gift": None}
assert json.set("order", "$", order)
assert json.get("order") == order
assert json.get("order", "$.id", "$.total") == {"$.id": [7], "$.total": [2.5]}
assert json.set("order", ".", {}, nx=True) is None
assert json.mset([("other", "$", {"id": 8}), ("order", "$.id", 9)])
assert json.mget(["order", "other", "none"], "id") == [9, 8, None]
assert json.merge("order", "$", {"gift": None})
assert json.type("order") == ([b"object"] if IS_RESP3 else b"object")
assert json.numincrby("order", "$.total", 1) == [3.5]
assert json.numincrby("order", "id", 1) == ([10] if IS_RESP3 else 10)
assert json.toggle("order", "paid") is True
assert json.strappend("order", "!", "note") == json.strlen("order", "note") == 4
assert json.arrappend("order", "items", "cap", {"a": 1}) == 3
assert json.arrinsert("order", "$.items", 0, "tie") == json.arrlen("order", "$.items") == [4]
assert json.arrindex("order", "items", "cap") == 2
assert json.arrpop("order", "items") == {"a": 1}
assert json.arrtrim("order", "items", 1, -1) == 2
assert json.objlen("order") == len(json.objkeys("order")) == 5
assert json.resp("order", "id") == 10
assert json.debug("MEMORY", "order") > 0
assert json.clear("order", "items") == json.delete("order", "note") == json.forget("other") == 1
assert json.pipeline().set("piped", "$", [1]).get("piped").execute() == [True, [1]]

assert bloom.create("seen", 0.001, 50, expansion=4)
assert bloom.add("seen", "a") == 1
assert bloom.madd("seen", "a", "b") == [0, 1]
assert bloom.insert("seen", ["c"], noCreate=True) == [1]
assert bloom.exists("seen", "c") == 1
assert bloom.mexists("seen", "a", "z") == [1, 0]
assert bloom.card("seen") == 3
info = bloom.info("seen")
assert (info[b"Capacity"] if IS_RESP3 else info.capacity) == 50
place = 0
while True:
    place, chunk = client.execute_command("BF.SCANDUMP", "seen", place)
    if place == 0:
        break
    bloom.loadchunk("copy", place, chunk)
assert bloom.mexists("copy", "a", "z") == [1, 0]


# A handle edits two documents, all or nothing
def pay(tx, amount):
    tx.json().numincrby("shop", "$.cash", amount)
    tx.bf().add("buyers", amount)
    if tx.json().numincrby("wallet", "$.cash", -amount)[0] < 0:
        raise ValueError("too little")


json.mset([("wallet", "$", {"cash": 10}), ("shop", "$", {"cash": 0})])
db = cairn_client.Cairn(client)
db.transact(lambda tx: pay(tx, 4))
try:
    db.transact(lambda tx: pay(tx, 20))
    raise AssertionError("it should have failed")
except ValueError:
    pass
assert json.mget(["wallet", "shop"], "cash") == [6, 4]
assert bloom.mexists("buyers", 4, 20) == [1, 0]
print("done")
