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
readonly STOPPED=75
margin=${BBGKY_MARGIN_SECONDS:-300}
most_requeues=${BBGKY_REQUEUES:-20}

if (($# < 2)); then
    echo "usage: sbatch run.sbatch RUN.toml OUT.h5 [--set table.key=VALUE]..." >&2
    exit 2
fi
run_file=$1 output=$2
shift 2
options=(--resume "$@")

if [[ -n ${SLURM_ARRAY_TASK_ID:-} ]]; then
    shards=${BBGKY_SHARDS:?submit a job array with array.sh}
    output=${output%.h5}.shard-$SLURM_ARRAY_TASK_ID-of-$shards.h5
    options+=(--shard "$SLURM_ARRAY_TASK_ID/$shards")
fi

threads=${SLURM_CPUS_PER_TASK:-1}
if ((threads > 1)); then
    options+=(--set "method.threads=$threads")
fi

# A job without a limit has a word here, not a number. One shorter than the margin uses half.
end=$(SLURM_TIME_FORMAT=%s squeue --noheader --jobs="$SLURM_JOB_ID" --Format=JobID,EndTime |
    awk -v job="$SLURM_JOB_ID" '$1 == job { print $2 }') || true
if [[ $end =~ ^[0-9]+$ ]]; then
    left=$((end - $(date +%s)))
    options+=(--walltime "$((left > margin ? left - margin : left / 2))")
fi

# --wait ends the step when a rank dies. --kill-on-bad-exit would also kill the ranks that are
# about to exit with 75, and hide that status.
status=0
srun --cpus-per-task="$threads" --kill-on-bad-exit=0 --wait=10 \
    python -m bbgky_mpi run --output="$output" "${options[@]}" -- "$run_file" || status=$?

if ((status == STOPPED)); then
    if ((${SLURM_RESTART_COUNT:-0} < most_requeues)); then
        echo "Requeueing job $SLURM_JOB_ID." >&2
        # The plain number of an array's last task would name the whole array.
        exec scontrol requeue "${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}"
    fi
    echo "Not requeued again (BBGKY_REQUEUES=$most_requeues). Submit it again to continue." >&2
fi
exit "$status"
