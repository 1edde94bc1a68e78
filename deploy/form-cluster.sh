#!/bin/sh
# Join the nine Redis nodes of cluster.yml into one Cluster, unless that has been done before.
# Usage: form-cluster.sh SUBNET
set -eu
redis-cli -h "$1.21" cluster info | grep -q 'cluster_slots_assigned:16384' && exit
exec redis-cli --cluster create $(seq -f "$1.%g:6379" 21 29) --cluster-replicas 2 --cluster-yes
