"""The ranks of a job. This is the one module that imports mpi4py."""

import os
import socket
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from bbgky_mpi import launcher
from bbgky_mpi.arrays import Floats
from bbgky_mpi.errors import InputError, RunError, log
from bbgky_mpi.launcher import MPI_VARIABLE
from bbgky_mpi.plurals import counted

T = TypeVar("T")

#: Numbers in one MPI.Reduce. Far below 2 GiB, since MPI may take scratch space of this size.
REDUCE_PIECE = 2**23

_NAP_SECONDS = 2e-4


def nap() -> None:
    """Wait a moment. MPI's own waiting spins, and starves the ranks that share its core."""
    time.sleep(_NAP_SECONDS)


class Team:
    """A single process. `MpiTeam` does the same over a communicator."""

    rank, size = 0, 1

    def broadcast(self, value: T) -> T:
        return value

    def gather(self, value: T) -> list[T]:
        """Everyone's value on rank 0, and an empty list elsewhere."""
        return [value]

    def reduce(self, array: Floats) -> Floats:
        """The sum over ranks as a new array on rank 0, and an empty array elsewhere."""
        return array.copy()

    def send(self, rank: int, message: Any) -> None:
        raise ValueError(f"a single process has no rank {rank}")

    def receive(self) -> tuple[int, Any] | None:
        """The sender and text of a message that has arrived, without waiting for one."""
        return None

    def close(self) -> None:
        """Release what the team holds, once all ranks are done with it."""

    def abort(self) -> None:
        """End all ranks after the exception that is being handled, if there are others."""

    def on_root(self, task: Callable[[], T]) -> T:
        """Run `task` on rank 0. Every rank gets its value, or its InputError or RunError."""
        outcome: Any = None
        if self.rank == 0:
            try:
                outcome = task()
            except (InputError, RunError) as error:
                outcome = error
        outcome = self.broadcast(outcome)
        if isinstance(outcome, InputError | RunError):
            vars(outcome)["shared"] = True
            raise outcome
        return outcome


class MpiTeam(Team):
    def __init__(self, comm: Any) -> None:
        from mpi4py import MPI
        from mpi4py.util import pkl5

        self._mpi = MPI
        self._comm = comm.Dup()  # Keeps these messages apart from the caller's own.
        self._large = pkl5.Intracomm(self._comm)  # Pickles of any size, without copies.
        self._sending: list[Any] = []
        self.rank, self.size = comm.rank, comm.size

    def _meet(self) -> None:
        request = self._comm.Ibarrier()
        while not request.Test():
            nap()

    def broadcast(self, value: T) -> T:
        self._meet()
        received = self._large.bcast(value)
        return value if self.rank == 0 else received

    def gather(self, value: T) -> list[T]:
        self._meet()
        return self._comm.gather(value) or []

    def reduce(self, array: Floats) -> Floats:
        total = np.empty(array.shape if self.rank == 0 else 0)
        for start in range(0, array.size, REDUCE_PIECE):
            piece = slice(start, start + REDUCE_PIECE)
            target = total.reshape(-1)[piece] if self.rank == 0 else None
            self._comm.Reduce(array.reshape(-1)[piece], target, self._mpi.SUM)
        return total

    def send(self, rank: int, message: Any) -> None:
        self._sending = [request for request in self._sending if not request.Test()]
        self._sending.append(self._comm.isend(message, rank))

    def receive(self) -> tuple[int, Any] | None:
        status = self._mpi.Status()
        # A probe may only set the transfer going, so that the next one finds the message.
        found = self._comm.improbe(status=status) or self._comm.improbe(status=status)
        return (status.source, found.recv()) if found else None

    def close(self) -> None:
        self._mpi.Request.Waitall(self._sending)
        self._comm.Free()

    def abort(self) -> None:
        if isinstance(error := sys.exception(), KeyboardInterrupt):
            report = "was interrupted."
        elif isinstance(error, InputError | RunError | MemoryError):
            report = f"failed: {type(error).__name__}: {error}"
        else:
            report = f"failed:\n{traceback.format_exc()}"
        sys.stderr.write(f"Rank {self.rank} on {socket.gethostname()} {report}\n")
        sys.stderr.flush()
        time.sleep(0.2)  # A launcher drops the output that it has not yet passed on.
        self._mpi.COMM_WORLD.Abort(1)
        os._exit(1)  # MPICH's Abort asks the launcher, and may return.


@contextmanager
def join(comm: Any = None) -> Iterator[Team]:
    """The team on `comm`, or on all ranks. An error that only one rank knows of ends them all."""
    if comm is None and (comm := _world()) is None:
        _explain_single_process()
    team = Team() if comm is None or comm.size == 1 else MpiTeam(comm)
    try:
        yield team
    except BaseException as error:
        if not getattr(error, "shared", False):
            team.abort()
        team.close()
        raise
    team.close()


def world_rank() -> int:
    world = _world()
    return 0 if world is None else world.rank


def usable_cores() -> int:
    """The cores that this process is bound to."""
    if not hasattr(os, "sched_getaffinity"):
        return os.cpu_count() or 1
    # With OMP_PROC_BIND, OpenMP pins this thread to one core, and alone remembers the others.
    runtimes = ThreadpoolController().select(user_api="openmp").lib_controllers
    return max([len(os.sched_getaffinity(0)), *(r.dynlib.omp_get_num_procs() for r in runtimes)])


def warn_of_too_few_cores(team: Team, threads: int) -> None:
    """Every rank calls this. Open MPI by default binds a rank, with all its threads, to a core."""
    if threads > 1 and (cores := min(team.gather(usable_cores()), default=threads)) < threads:
        log.warning(
            f"method.threads is {threads}, but a rank may use only {counted(cores, 'core')}, "
            "so its threads take turns. Lower method.threads, or launch "
            f"with srun --cpus-per-task={threads}, or Open MPI's mpirun --map-by slot:PE={threads}."
        )


def _explain_single_process() -> None:
    tasks, variable = launcher.task_count()
    if not launcher.mpi_is_off():
        if launcher.in_srun_shell():
            log.info(
                "This is the shell of srun --pty: running as one process. For N ranks, put "
                "`srun --overlap -n N` before the command."
            )
    elif tasks > 1 and launcher.task_number() == 0:
        log.warning(
            f"{MPI_VARIABLE}=off is set, so each of the {tasks} tasks ({variable}) does "
            f"a whole run by itself. If they are to share one, unset {MPI_VARIABLE}: "
            "sbatch, srun and mpirun pass it on from your shell."
        )


def _world() -> Any:
    """COMM_WORLD, or None where this process is to run without MPI."""
    started = "mpi4py.MPI" in sys.modules and sys.modules["mpi4py.MPI"].Is_initialized()
    if launcher.mpi_is_off() or (not started and launcher.in_srun_shell()):
        return None
    try:
        import mpi4py

        if "mpi4py.MPI" not in sys.modules:
            mpi4py.rc(initialize=False, finalize=True)
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError):
        _check_launcher("mpi4py finds no MPI library")
        return None
    name, version = MPI.get_vendor()
    library = f"{name} {'.'.join(map(str, version))}"
    if not MPI.Is_initialized():
        # MPICH would abort in MPI_Init.
        if launcher.OPEN_MPI_TASKS in os.environ and name != "Open MPI":
            _check_launcher(f"mpi4py uses {library}, and the launcher is Open MPI's")
        MPI.Init_thread()
    if MPI.COMM_WORLD.size == 1:
        _check_launcher(f"mpi4py uses {library}, which saw no others")
    return MPI.COMM_WORLD


def _check_launcher(reason: str) -> None:
    """Refuse to be one of several tasks that would each do the whole run, and write one file."""
    tasks, variable = launcher.task_count()
    if tasks > 1:
        raise InputError(
            f"the launcher started {tasks} tasks ({variable}), but each believes that it is rank "
            f"0 of 1: {reason}. Launch with the mpirun of that library, or with srun --mpi=pmi2 "
            "(MPICH, Intel MPI) or --mpi=pmix (Open MPI). On a cluster, load its MPI module and "
            f"uninstall the mpich wheel. For tasks that are meant to be apart, "
            f"set {MPI_VARIABLE}=off."
        )
