#!/bin/sh
# The container's health check: succeeds if the server answers. A refusal for want of a password is
# an answer too. It finds the port in the container's --port flag, or else in CAIRN_PORT.
set -eu

flag=$(tr '\0=' '  ' </proc/1/cmdline | sed -n 's/.* --port \([0-9]*\).*/\1/p')
case $(redis-cli -p "${flag:-${CAIRN_PORT:-6379}}" PING 2>&1) in
  PONG | NOAUTH*) ;;
  *) exit 1 ;;
esac
