#!/bin/bash
# A real one-node SLURM for trying the job scripts. It needs root, and Debian's packages
# slurmctld, slurmd, slurm-client, munge and iproute2.
#
#     slurm.sh start FOLDER
#     slurm.sh run FOLDER COMMAND...      such as sbatch or squeue
#     slurm.sh stop FOLDER
#
# All state is in FOLDER. srun listens on every interface whatever slurm.conf says, so the
# cluster lives in a network namespace of its own, which has only the loopback interface.

set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin

if (($# < 2)); then
    echo "usage: slurm.sh start|run|stop FOLDER [COMMAND...]" >&2
    exit 2
fi
action=$1 state=$(realpath -m -- "$2")
shift 2
export SLURM_CONF=$state/slurm.conf

configure() {
    local host
    host=$(hostname -s)
    cat >"$SLURM_CONF" <<END
ClusterName=trial
SlurmctldHost=$host(127.0.0.1)
SlurmUser=root
AuthType=auth/munge
# A requeued job waits for its credential to expire.
AuthInfo=socket=$state/munge.socket,cred_expire=5
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/spool
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
SlurmctldLogFile=$state/slurmctld.log
SlurmdLogFile=$state/slurmd.log
# MPICH names its shared memory after the job's number, and a killed job leaves that behind.
FirstJobId=$(($(date +%s) % 10000000 + 1))
MailProg=/bin/true
MpiDefault=pmi2
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=2,batch_sched_delay=0
SlurmdParameters=config_overrides
NodeName=$host NodeAddr=127.0.0.1 CPUs=4 RealMemory=2000
PartitionName=trial Nodes=ALL Default=YES State=UP
END
}

inside() {
    nsenter --net="/proc/$(<"$state/munged.pid")/ns/net" -- "$@"
}

wait_until() {
    for _ in {1..300}; do
        "$@" && return
        sleep 0.1
    done
    echo "slurm.sh: gave up waiting for: $*. See the logs in $state." >&2
    return 1
}

is_idle() { [[ $(inside sinfo --noheader --format=%T) == idle ]]; }
is_empty() { [[ -z $(inside squeue --noheader) ]]; }
is_running() { [[ -s $state/$1.pid ]] && grep -qsaF -- "$state" "/proc/$(<"$state/$1.pid")/cmdline"; }
has_ended() { ! is_running "$1"; }

start() {
    for program in munged mungekey slurmctld slurmd sbatch ip; do
        if ! command -v "$program" >/dev/null; then
            echo "slurm.sh: no $program. apt-get install slurmctld slurmd slurm-client munge iproute2" >&2
            exit 1
        fi
    done
    if is_running munged; then
        echo "slurm.sh: the cluster in $state is running already." >&2
        exit 1
    fi
    trap stop EXIT
    mkdir -p "$state/controller" "$state/spool"
    configure
    mungekey --create --force --keyfile="$state/munge.key"
    # With no address but 127.0.0.1, getaddrinfo takes IPv4 to be absent. munged needs --force
    # for a socket in a folder that only its owner can enter.
    unshare --net sh -c 'ip link set lo up && ip address add 127.0.0.2/8 dev lo && exec "$@"' - \
        munged --force --socket="$state/munge.socket" --key-file="$state/munge.key" \
        --pid-file="$state/munged.pid" --log-file="$state/munged.log" --seed-file="$state/munge.seed"
    inside slurmctld -c -f "$SLURM_CONF"
    inside slurmd -f "$SLURM_CONF"
    wait_until is_idle
    trap - EXIT
}

stop() {
    if is_running slurmctld; then
        inside scancel --partition=trial || true
        wait_until is_empty || true
    fi
    for daemon in slurmd slurmctld munged; do
        if is_running "$daemon"; then
            kill "$(<"$state/$daemon.pid")"
            wait_until has_ended "$daemon"
        fi
    done
}

case $action in
start | stop) "$action" ;;
run) inside "$@" ;;
*)
    echo "slurm.sh: $action is not start, run or stop." >&2
    exit 2
    ;;
esac
