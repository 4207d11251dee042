#!/usr/bin/env bash
# Runs etcd, three primaries and three replicas on loopback, until it is interrupted. Their files are
# temporary. `./dev cluster` calls it.
#
#   local-cluster.sh <cairn-server> <etcd> <first port, or "any"> [flags for the servers]
set -euo pipefail

server=$1 etcd=$2 first_port=$3
shift 3
work=$(mktemp -d)
pids=()

# Last started, first stopped: each server still finds etcd, and no replica takes over.
stop() {
  local index
  for ((index = ${#pids[@]} - 1; index >= 0; index--)); do
    kill "${pids[index]}" 2>/dev/null || true
    wait "${pids[index]}" || true
  done
  rm -rf "$work"
}
trap stop EXIT
trap 'exit 0' INT TERM

is_taken() {
  (: <"/dev/tcp/127.0.0.1/$1") 2>/dev/null
}

# Prints the first of the eight ports that is in use, if any.
first_taken() {
  local port
  for ((port = first_port; port < first_port + 8; port++)); do
    if is_taken "$port"; then
      echo "$port"
      return
    fi
  done
}

# await <log> <command...>
await() {
  local tries
  for ((tries = 0; tries < 300; tries++)); do
    if "${@:2}" 2>/dev/null; then return; fi
    sleep 0.1
  done
  cat "$1" >&2
  exit 1
}

# says <port> <text>
says() {
  [[ $(redis-cli -p "$1" cluster info) == *"$2"* ]]
}

if [[ $first_port == any ]]; then
  first_port=$((20000 + RANDOM % 10000))
  while [[ -n $(first_taken) ]]; do first_port=$((first_port + 8)); done
elif [[ -n $(first_taken) ]]; then
  echo "port $(first_taken) is in use" >&2
  exit 1
fi

url=http://127.0.0.1:$((first_port + 6))
peer_url=http://127.0.0.1:$((first_port + 7))
# Sessions of their own keep a terminal's Ctrl-C from stopping them all at once.
setsid "$etcd" --data-dir "$work/etcd" --listen-client-urls "$url" --advertise-client-urls "$url" \
  --listen-peer-urls "$peer_url" --initial-advertise-peer-urls "$peer_url" \
  --initial-cluster "default=$peer_url" >"$work/etcd.log" 2>&1 &
pids+=($!)
await "$work/etcd.log" grep -q 'ready to serve client' "$work/etcd.log"

addresses=()
for ((port = first_port; port < first_port + 6; port++)); do
  mkdir "$work/$port"
  setsid "$server" --bind 127.0.0.1 --port "$port" --dir "$work/$port" --save '' \
    --cluster-enabled yes --cluster-etcd "$url" "$@" >"$work/$port.log" 2>&1 &
  pids+=($!)
  await "$work/$port.log" says "$port" 'have no server'
  addresses+=("127.0.0.1:$port")
done

redis-cli --cluster create "${addresses[@]}" --cluster-replicas 1 --cluster-yes
await "$work/$first_port.log" says "$first_port" cluster_state:ok
echo "The logs are in $work. Ctrl-C stops the cluster. Try: redis-cli -c -p $first_port"
wait
