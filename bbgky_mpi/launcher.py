"""What the environment says of the launcher (mpirun or srun), without starting MPI."""

import os
import sys
from pathlib import Path

#: Set this to "off" to run as a single process, whatever launched it.
MPI_VARIABLE = "BBGKY_MPI"

OPEN_MPI_TASKS = "OMPI_COMM_WORLD_SIZE"
#: Where launchers state the number of tasks. mpirun's own counts first, since it may use srun.
_TASK_VARIABLES = (OPEN_MPI_TASKS, "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
#: Where they state a task's number, in the same order.
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID")
#: Set by the mpirun of Open MPI, and by that of MPICH and Intel MPI, but never by srun.
_MPIRUN_VARIABLES = (OPEN_MPI_TASKS, "MPI_LOCALNRANKS")


def mpi_is_off() -> bool:
    return os.environ.get(MPI_VARIABLE, "").lower() == "off"


def task_count() -> tuple[int, str]:
    """How many copies of this command the launcher started, and the variable that says so."""
    count, variable = _first_number(_TASK_VARIABLES)
    return (1, "") if count < 2 or in_srun_shell() else (count, variable)


def task_number() -> int:
    """Which of those copies this is, from 0."""
    return _first_number(_RANK_VARIABLES)[0]


def _first_number(variables: tuple[str, ...]) -> tuple[int, str]:
    found = (name for name in variables if os.environ.get(name, "").isdecimal())
    return next(((int(os.environ[name]), name) for name in found), (0, ""))


def in_srun_shell() -> bool:
    """Was this command typed at the prompt of `srun --pty bash`?

    It then has the variables of the shell's job step, whose other tasks never run it, so MPI_Init
    would wait for ever. The variables alone cannot tell: SLURM_PTY_PORT is also set under
    `srun --pty bbgky-mpi`, and is inherited by any job that is launched from the shell.
    """
    task = os.environ.get("SLURM_TASK_PID", "")
    if "SLURM_PTY_PORT" not in os.environ or not task.isdecimal():
        return False
    if any(name in os.environ for name in _MPIRUN_VARIABLES):
        return False
    if int(task) == os.getpid():
        return hasattr(sys, "ps1") and os.isatty(0)  # Python's own prompt.
    try:
        has_terminal = os.readlink(f"/proc/{task}/fd/0").startswith("/dev/pts/")
        arguments = Path(f"/proc/{task}/cmdline").read_bytes().split(b"\0")[1:-1]
        # A prompt gives each command a process group of its own, and a script does not.
        has_job_control = os.getpgid(int(task)) != os.getpgrp()
    except OSError:  # A container may hide the shell.
        return os.isatty(0)
    return has_terminal and (has_job_control or all(word[:1] == b"-" for word in arguments))
