#!/bin/sh
# Start one Redis node or sentinel, with the password in REDISCLI_AUTH.
# Usage: start-redis.sh primary | replica FIRST_PRIMARY | sentinel FIRST_PRIMARY | cluster
#
# The configuration is written on the first start only. After a failover, Redis and Sentinel record
# their new roles in that file, and writing it again would bring back a primary that was replaced.
set -eu
role=$1
first_primary=${2:-}

node_settings() {
  cat <<END
requirepass "$REDISCLI_AUTH"
masterauth "$REDISCLI_AUTH"
appendonly yes
appendfsync always
maxmemory-policy noeviction
# Writes wait while a replica copies the data, so start the copy at once.
repl-diskless-sync-delay 0
# Give up a silent link soon. Otherwise TCP's back-off keeps it idle long after it works again.
repl-timeout 10
repl-ping-replica-period 2
END
}

settings() {
  case $role in
    primary) node_settings ;;
    replica) node_settings; echo "replicaof $first_primary 6379" ;;
    cluster) node_settings; cat <<END
cluster-enabled yes
cluster-node-timeout 3000
# The networks on the other primaries stay in service while one primary fails over.
cluster-require-full-coverage no
cluster-allow-replica-migration no
END
      ;;
    sentinel) cat <<END
requirepass "$REDISCLI_AUTH"
sentinel monitor main $first_primary 6379 2
sentinel auth-pass main "$REDISCLI_AUTH"
sentinel down-after-milliseconds main 3000
sentinel failover-timeout main 10000
END
      ;;
    *) echo "start-redis.sh: there is no role named $role." >&2; exit 2 ;;
  esac
}

cd /data
if [ ! -e redis.conf ]; then
  (umask 077; settings > redis.conf.new)
  mv redis.conf.new redis.conf
fi
[ "$role" = sentinel ] && exec redis-server /data/redis.conf --sentinel
exec redis-server /data/redis.conf
