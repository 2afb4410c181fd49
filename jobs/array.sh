#!/bin/bash
# Submit a run as a job array of one-node shards, and a merge that waits for all of them.
#
#     jobs/array.sh SHARDS RUN.toml OUT.h5 [sbatch options]
#
# Each shard requeues itself as run.sbatch does. Submitting again continues the unfinished ones.
# Prints the numbers of the two jobs.

set -euo pipefail
jobs=$(dirname -- "$0")

if (($# < 3)) || [[ ! $1 =~ ^[1-9][0-9]*$ ]]; then
    echo "usage: array.sh SHARDS RUN.toml OUT.h5 [sbatch options]" >&2
    exit 2
fi
shards=$1 run_file=$2 output=$3
shift 3
if [[ -e $output ]]; then
    echo "$output exists already, and the merge would refuse it. Move it, or give another name." >&2
    exit 2
fi

parts=()
for ((shard = 1; shard <= shards; shard++)); do
    parts+=("${output%.h5}.shard-$shard-of-$shards.h5")
done

# --parsable prints NUMBER, or NUMBER;CLUSTER.
array=$(BBGKY_SHARDS=$shards sbatch --parsable --array="1-$shards" --nodes=1 "$@" \
    "$jobs/run.sbatch" "$run_file" "$output")
merge=$(sbatch --parsable "$@" --nodes=1 --ntasks=1 --ntasks-per-node=1 \
    --dependency="afterok:${array%;*}" --kill-on-invalid-dep=yes \
    "$jobs/merge.sbatch" "$output" "${parts[@]}")
echo "${array%;*} ${merge%;*}"
