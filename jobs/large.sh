#!/bin/bash
# Submit a lattice too large for one rank a core: few ranks with threads, and all of the memory.
#
#     jobs/large.sh RUN.toml OUT.h5 [sbatch options]
#
# `bbgky-mpi estimate RUN.toml --cores N --memory SIZE` prints the options for a node, and they
# replace those below. Prints the number of the job.

set -euo pipefail

if (($# < 2)); then
    echo "usage: large.sh RUN.toml OUT.h5 [sbatch options]" >&2
    exit 2
fi
exec sbatch --parsable --job-name=bbgky-large --nodes=4 --ntasks-per-node=4 --cpus-per-task=8 \
    --exclusive --mem=0 --time=24:00:00 "${@:3}" "$(dirname -- "$0")/run.sbatch" "$1" "$2"
