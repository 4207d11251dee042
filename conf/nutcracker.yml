# Shards keys over three Cairn servers:
#
#   nutcracker -c nutcracker.yml -a 127.0.0.1
#
# Keys with the same {tag} are on one server, and only those can share a transaction. The proxy knows
# only Redis's commands, so reach a procedure through EVAL:
#
#   EVAL "return redis.call('TRANSFER', KEYS[1], KEYS[2], ARGV[1])" 2 {bank}alice {bank}bob 30
cairn:
  listen: 127.0.0.1:22121
  redis: true
  hash: murmur
  hash_tag: "{}"
  distribution: ketama
  # Ejecting a server would send its keys to the others.
  auto_eject_hosts: false
  timeout: 5000
  # The names decide where keys go, so an address can change without moving any.
  servers:
    - 127.0.0.1:7001:1 one
    - 127.0.0.1:7002:1 two
    - 127.0.0.1:7003:1 three
