#!/bin/bash
# Switch a node of with_slurm.sh on or off: node.sh boot|lose a|b
#
# A node has its own network, host name, processes and shared memory, so its one cable to the
# bridge carries all its messages. Files are shared, as on a cluster.
set -euo pipefail
: "${FRACMPI_TEST_SLURM:?run this under with_slurm.sh}"
action=$1 node=$2

boot() {
    [[ -e /run/netns/$node ]] && return
    local address
    read -r address _ < <(getent hosts "$node")
    ip netns add "$node"
    ip link add "to-$node" type veth peer name eth0 netns "$node" \
        address "02:00:00:00:00:0${address##*.}"
    ip link set "to-$node" master switch up
    ip -n "$node" address add "$address/24" dev eth0
    ip -n "$node" link set eth0 up
    ip -n "$node" link set lo up
    ip netns exec "$node" unshare --uts --ipc --mount --pid --kill-child --mount-proc \
        "$0" init "$node" </dev/null &>"/run/slurm/init-$node.log" &
    echo $! >"/run/slurm/power-$node.pid"
    for _ in {1..600}; do
        [[ $(sinfo --noheader --nodes="$node" --format=%T) == idle ]] && return
        kill -0 $! || break
        sleep 0.2
    done
    echo "node $node did not become idle" >&2
    return 1
}

# The node's first process. It adopts the orphans, and all others die with it.
init() {
    hostname "$node"
    mount -t tmpfs tmpfs /dev/shm
    rm -rf "/run/slurm/spool-$node" "/run/slurm/slurmd-$node.pid"
    mkdir "/run/slurm/spool-$node"
    slurmd -D &
    wait
}

# As in a power cut. The cable goes first, so that no peer is told that its connection has closed.
lose() {
    ip link delete "to-$node"
    kill -KILL "$(<"/run/slurm/power-$node.pid")"
    ip netns delete "$node"
}

case $action in
boot | init | lose) "$action" ;;
*) echo "usage: $0 boot|lose NODE" >&2 && exit 2 ;;
esac
