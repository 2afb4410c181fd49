#!/bin/bash
# A run on several nodes, which saves its work and requeues itself before its time limit.
#
#     sbatch [sbatch options] jobs/run.sbatch RUN.toml OUT.h5 [--set table.key=VALUE]...
#
# Submit it with the site's MPI module loaded and the Python environment active.
# docs/cluster.md describes the BBGKY_ variables.

#SBATCH --job-name=bbgky
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=32
#SBATCH --time=4:00:00
#SBATCH --requeue
#SBATCH --open-mode=append

set -euo pipefail
readonly BAD_INPUT=2 STOPPED=75 KILLED_BY_USR1=$((128 + $(kill -l USR1)))
margin=${BBGKY_MARGIN_SECONDS:-300}
most_requeues=${BBGKY_REQUEUES:-20}
# sbatch passes on the submitting shell's variables. With this, each task would do the whole run.
unset BBGKY_MPI

if [[ ! "$margin $most_requeues" =~ ^(0|[1-9][0-9]*)\ (0|[1-9][0-9]*)$ ]]; then
    echo "BBGKY_MARGIN_SECONDS is '$margin' and BBGKY_REQUEUES '$most_requeues'." \
        "Make both whole numbers, or unset them." >&2
    exit 2
fi
if (($# < 2)); then
    echo "usage: sbatch run.sbatch RUN.toml OUT.h5 [--set table.key=VALUE]..." >&2
    exit 2
fi
run_file=$1 output=$2
shift 2
options=(--resume "$@")
command=run
for option; do
    [[ $option != --over && $option != --over=* ]] || command=sweep
done

if [[ -n ${SLURM_ARRAY_TASK_ID:-} ]]; then
    shards=${BBGKY_SHARDS:?submit a job array with array.sh}
    output=${output%.h5}.shard-$SLURM_ARRAY_TASK_ID-of-$shards.h5
    options+=(--shard "$SLURM_ARRAY_TASK_ID/$shards")
fi

threads=${SLURM_CPUS_PER_TASK:-1}
if ((threads > 1)); then
    options+=(--set "method.threads=$threads")
fi

# The job's end in seconds since 1970, or a word if it has no limit. squeue may print nothing: the
# controller may be busy, or the user's SQUEUE_ variables may hide the job.
end_time() {
    local -x SLURM_TIME_FORMAT=%s
    local known='[0-9]+|NONE|Unknown'
    squeue --noheader --jobs="$SLURM_JOB_ID" --Format=JobID,EndTime |
        awk -v job="$SLURM_JOB_ID" '$1 == job { print $2 }' | grep -Ex "$known" ||
        scontrol --oneliner show job "$SLURM_JOB_ID" |
        sed -n "s/^JobId=$SLURM_JOB_ID .* EndTime=\([^ ]*\).*/\1/p" | grep -Ex "$known" ||
        echo "${SLURM_JOB_END_TIME:-}"
}

end=$(end_time)
if [[ $end =~ ^[0-9]+$ ]]; then
    # A job shorter than the margin uses half of its time.
    left=$((end - $(date +%s)))
    left=$((left > 0 ? left : 0))
    options=(--walltime "$((left > margin ? left - margin : left / 2))" "${options[@]}")
elif [[ -z $end ]]; then
    echo "Warning: neither squeue nor scontrol gives this job's time limit, so it will not stop" \
        "early and requeue itself. Submit it again to continue from its last checkpoint, with" \
        "--walltime TIME after OUT.h5 or with sbatch --signal=B:USR1@$margin." >&2
fi

# srun passes SIGUSR1 on to the ranks, but answers SIGTERM or a second SIGINT by killing them. So it
# gets a process group of its own, which `scancel --full` does not reach, and only ever SIGUSR1.
step='' request=''
stop() {
    [[ $request == end ]] || request=$1
    [[ -z $step ]] || kill -USR1 "$step" 2>/dev/null || true
}
trap 'stop requeue' USR1
trap 'stop end' TERM INT

# --wait ends the step when a rank dies. --kill-on-bad-exit would also kill the ranks that are
# about to exit with 75, and hide that status.
set -m
srun --cpus-per-task="$threads" --kill-on-bad-exit=0 --wait=10 \
    python -m bbgky_mpi "$command" --output="$output" "${options[@]}" -- "$run_file" </dev/null &
step=$!
set +m
[[ -z $request ]] || stop "$request"

# A signal ends `wait` early. Once srun has gone, one more `wait` gives its status.
while kill -0 "$step" 2>/dev/null; do wait "$step" || true; done
status=0
wait "$step" || status=$?

# While the ranks start, SIGUSR1 kills them, and MPI may then give any status.
if ((status == KILLED_BY_USR1)) || [[ $request == requeue && $status != [0$BAD_INPUT] ]]; then
    status=$STOPPED
fi

if ((status == STOPPED)) && [[ $request != end ]]; then
    if ((${SLURM_RESTART_COUNT:-0} < most_requeues)); then
        echo "Requeueing job $SLURM_JOB_ID." >&2
        # The plain number of an array's last task would name the whole array.
        exec scontrol requeue "${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}"
    fi
    echo "Not requeued again (BBGKY_REQUEUES=$most_requeues). Submit it again to continue." >&2
fi
exit "$status"
