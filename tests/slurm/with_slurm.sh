#!/bin/bash
# Run a command beside a real one-node Slurm, then stop the daemons. Needs root.
#
# Everything runs in a network namespace that has only loopback, from a scratch folder, so it can
# neither be reached from outside nor touch a cluster that this machine belongs to.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin

install_packages() {
    for program in slurmctld slurmd sbatch munged ip; do
        if ! command -v "$program" >/dev/null; then
            apt-get update -qq
            DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
                slurmctld slurmd slurm-client munge iproute2
            return
        fi
    done
}

write_configuration() {
    cat >"$SLURM_CONF" <<END
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket=$scratch/munge.sock,cred_expire=10
StateSaveLocation=$scratch/state
SlurmdSpoolDir=$scratch/spool
SlurmctldPidFile=$scratch/slurmctld.pid
SlurmdPidFile=$scratch/slurmd.pid
SlurmctldLogFile=$scratch/slurmctld.log
SlurmdLogFile=$scratch/slurmd.log
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SchedulerParameters=batch_sched_delay=0,sched_interval=1
MinJobAge=3600
# The node is what the next line says, whatever this machine has.
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=8192
PartitionName=test Nodes=localhost Default=YES
END
}

start_daemons() {
    mkdir "$scratch/state" "$scratch/spool"
    (umask 077 && head -c 128 /dev/urandom >"$scratch/munge.key")
    munged --key-file="$scratch/munge.key" --socket="$scratch/munge.sock" \
        --pid-file="$scratch/munged.pid" --log-file="$scratch/munged.log" \
        --seed-file="$scratch/munge.seed"
    slurmctld
    slurmd -N localhost
    for _ in {1..300}; do
        [[ $(sinfo --noheader --format=%T) == idle ]] && return
        sleep 0.2
    done
    echo "the node did not become idle" >&2
    return 1
}

stop_daemon() {
    [[ -s $scratch/$1.pid ]] || return 0
    local pid
    pid=$(<"$scratch/$1.pid")
    kill "$pid" 2>/dev/null || return 0
    for _ in {1..100}; do
        [[ $(ps -o state= -p "$pid") == [^Z]* ]] || return 0
        sleep 0.1
    done
    kill -KILL "$pid"
}

clean_up() {
    local status=$?
    set +e
    ((status == 0)) || tail -n 20 "$scratch"/*.log >&2
    if [[ -s $scratch/slurmctld.pid ]]; then
        scancel --partition=test
        for _ in {1..200}; do
            [[ $(squeue --noheader) ]] || break
            sleep 0.2
        done
    fi
    for daemon in slurmd slurmctld munged; do stop_daemon "$daemon"; done
    rm -rf "$scratch"
}

if [[ ${1:-} != --isolated ]]; then
    ((EUID == 0)) || { echo "$0 must run as root" >&2; exit 1; }
    install_packages
    exec unshare --net --uts --ipc --mount "$0" --isolated "$@"
fi
shift

# MPICH names its shared memory after the job number, and every new Slurm counts from 1.
mount -t tmpfs tmpfs /dev/shm
hostname localhost
ip link set lo up
ip address add 127.0.0.2/8 dev lo  # the resolver ignores IPv4 if 127.0.0.1 is the only address

scratch=$(mktemp -d)
chmod 755 "$scratch"
unset "${!SLURM_@}" "${!SBATCH_@}"
export SLURM_CONF=$scratch/slurm.conf FRACMPI_TEST_SLURM=1
trap clean_up EXIT
write_configuration
start_daemons
"$@"
