#!/bin/bash
# Pool result files. array.sh submits this to follow its shards.
#
#     sbatch [sbatch options] jobs/merge.sbatch OUT.h5 A.h5 B.h5 ...

#SBATCH --job-name=bbgky-merge
#SBATCH --time=0:30:00

set -euo pipefail
# sbatch may pass on the task number of the shell that it was called from.
BBGKY_MPI=off exec python -m bbgky_mpi merge --output="$1" -- "${@:2}"
