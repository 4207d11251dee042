# etcd, three primaries and three replicas, for trying a cluster out. From a clone of the repository:
#
#   docker compose -f conf/compose-cluster.yaml up
#   redis-cli -c -p 7001
#
# Clients follow redirects to the addresses that the servers announce, so all share the host's
# network, and listen on its loopback only.
x-server: &server
  build: ..
  image: cairn
  network_mode: host
  depends_on: [etcd]
  restart: unless-stopped

x-settings: &settings
  CAIRN_BIND: 127.0.0.1
  CAIRN_APPENDONLY: "yes"
  CAIRN_CLUSTER_ENABLED: "yes"
  CAIRN_CLUSTER_ETCD: http://127.0.0.1:7007

services:
  etcd:
    build: {context: .., target: etcd}
    network_mode: host
    command: >
      etcd --data-dir /data --listen-client-urls http://127.0.0.1:7007
      --advertise-client-urls http://127.0.0.1:7007 --listen-peer-urls http://127.0.0.1:7008
      --initial-advertise-peer-urls http://127.0.0.1:7008
      --initial-cluster default=http://127.0.0.1:7008 --auto-compaction-retention 1h
    volumes: [etcd:/data]
    restart: unless-stopped

  one: {<<: *server, environment: {<<: *settings, CAIRN_PORT: 7001}, volumes: [one:/data]}
  two: {<<: *server, environment: {<<: *settings, CAIRN_PORT: 7002}, volumes: [two:/data]}
  three: {<<: *server, environment: {<<: *settings, CAIRN_PORT: 7003}, volumes: [three:/data]}
  four: {<<: *server, environment: {<<: *settings, CAIRN_PORT: 7004}, volumes: [four:/data]}
  five: {<<: *server, environment: {<<: *settings, CAIRN_PORT: 7005}, volumes: [five:/data]}
  six: {<<: *server, environment: {<<: *settings, CAIRN_PORT: 7006}, volumes: [six:/data]}

  # Gives out the slots, the first time.
  create:
    image: cairn
    network_mode: host
    depends_on: [one, two, three, four, five, six]
    healthcheck: {disable: true}
    restart: on-failure
    entrypoint: [sh, -ec]
    command:
      - |
        for port in 7001 7002 7003 7004 7005 7006; do
          until redis-cli -p $$port cluster info | grep -qE 'state:ok|have no server'; do sleep 1; done
          addresses="$$addresses 127.0.0.1:$$port"
        done
        redis-cli -p 7001 cluster info | grep -q known_nodes:6 ||
          redis-cli --cluster create $$addresses --cluster-replicas 1 --cluster-yes

volumes: {etcd: {}, one: {}, two: {}, three: {}, four: {}, five: {}, six: {}}
