"""The team of ranks: its collectives, its failures, and the check of the launcher."""

import os
import shutil
import subprocess
import sys

import pytest
from support import (
    ENDLESS,
    assert_same_result,
    chain_settings,
    environment,
    launcher,
    run_command,
    run_python,
    write_run_file,
)

import bbgky_mpi
from bbgky_mpi import parallel

COLLECTIVES = """
import numpy as np, pytest
from bbgky_mpi import InputError, parallel

class Counting:
    def __init__(self, comm):
        self.comm, self.sizes = comm, []
    def __getattr__(self, name):
        return getattr(self.comm, name)
    def Reduce(self, piece, *rest):
        self.sizes.append(piece.size)
        self.comm.Reduce(piece, *rest)

def refuse():
    raise InputError("only rank 0 saw this")

parallel.REDUCE_PIECE = 7
with parallel.join() as team:
    team._comm = Counting(team._comm)
    array = np.arange(24.0).reshape(2, 3, 4)
    total = team.reduce(array * 10**team.rank)
    assert team._comm.sizes == [7, 7, 7, 3]
    assert np.array_equal(total, 111 * array) if team.rank == 0 else total.size == 0
    assert team.gather(team.rank) == ([] if team.rank else [0, 1, 2])
    assert np.array_equal(team.broadcast(array + team.rank), array)
    with pytest.raises(InputError, match="only rank 0"):
        team.on_root(refuse)
"""

FAILING = """
import sys
from bbgky_mpi import cli, parallel
from bbgky_mpi.ensemble.accumulator import Accumulator

def fail(*_):
    raise {error}("planted")

if parallel.world_rank() == {rank}:
    Accumulator.add = fail
sys.exit(cli.main(["run", "run.toml"]))
"""

LAST_RANK_BOUND = """
import os, sys
from bbgky_mpi import cli, parallel

if parallel.world_rank() == 1:
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
sys.exit(cli.main(["run", "run.toml", "--set", f"method.threads={sys.argv[1]}"]))
"""

NO_LIBRARY = {"MPI4PY_LIBMPI": "libabsent.so"}


@pytest.fixture
def run_file(tmp_path):
    return write_run_file(tmp_path / "run.toml", chain_settings(trajectories=20))


def test_collectives_and_reduction_in_pieces():
    done = run_python("-c", COLLECTIVES, ranks=3)
    assert done.returncode == 0, done.stderr
    assert 8 * parallel.REDUCE_PIECE < 2**31


@pytest.mark.parametrize(
    ("rank", "error", "words"),
    [
        (0, "ZeroDivisionError", "ZeroDivisionError: planted"),
        (1, "MemoryError", "MemoryError: planted"),
        (1, "KeyboardInterrupt", "was interrupted"),
    ],
)
def test_an_exception_on_one_rank_ends_the_job(tmp_path, rank, error, words):
    write_run_file(tmp_path / "run.toml", chain_settings(trajectories=ENDLESS))
    done = run_python("-c", FAILING.format(rank=rank, error=error), ranks=2, cwd=tmp_path)
    assert done.returncode not in (0, 2, 75)
    assert f"Rank {rank} on" in done.stderr and words in done.stderr
    assert ("Traceback" in done.stderr) == (error == "ZeroDivisionError")


def test_bad_input_is_reported_once_by_several_ranks(run_file):
    done = run_command("run", run_file, "--set", "method.sed=1", ranks=2, cwd=run_file.parent)
    assert done.returncode == 2
    assert done.stderr.count("error:") == 1 and "Traceback" not in done.stderr


@pytest.mark.parametrize(("threads", "warnings"), [(1, 0), (2, 1)])
def test_a_rank_bound_to_fewer_cores_than_threads_is_reported(run_file, threads, warnings):
    done = run_python("-c", LAST_RANK_BOUND, threads, ranks=2, cwd=run_file.parent)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("may use only 1 core,") == warnings


def test_threads_that_openmp_pins_keep_their_cores():
    script = "import bbgky_mpi._backend.system, bbgky_mpi.parallel as p; print(p.usable_cores())"
    assert int(run_python("-c", script, OMP_PROC_BIND="true").stdout) == parallel.usable_cores()


def test_one_process_needs_no_mpi_library(run_file):
    done = run_command("run", run_file, cwd=run_file.parent, **NO_LIBRARY)
    assert done.returncode == 0, done.stderr
    assert_same_result(bbgky_mpi.load(run_file.with_suffix(".h5")), bbgky_mpi.run(run_file))


def assert_refused(done, folder, reason):
    assert done.returncode == 2, done.stderr
    assert "rank 0 of 1" in done.stderr and reason in done.stderr and "--mpi=pmi2" in done.stderr
    assert "Traceback" not in done.stderr and not list(folder.glob("*.h5"))


def test_several_tasks_with_no_mpi_library_are_refused(run_file):
    done = run_command("run", run_file, ranks=2, cwd=run_file.parent, **NO_LIBRARY)
    assert_refused(done, run_file.parent, "no MPI library")


def test_tasks_that_see_no_others_are_refused_unless_meant_to_be_apart(run_file):
    options = {"cwd": run_file.parent, "SLURM_STEP_NUM_TASKS": "4"}
    assert_refused(run_command("run", run_file, **options), run_file.parent, "4 tasks")
    apart = run_command("run", run_file, BBGKY_MPI="off", **options)
    assert apart.returncode == 0
    assert "each of the 4 tasks" in apart.stderr and "unset BBGKY_MPI" in apart.stderr


def test_the_launcher_of_another_library_is_refused(run_file):
    own = os.path.realpath(shutil.which(launcher(2)[0]))
    known = [shutil.which("mpiexec", path=os.path.dirname(sys.executable))]
    known.append(shutil.which("mpiexec.openmpi"))
    others = [path for path in known if path and os.path.realpath(path) != own]
    if not all(known):
        pytest.skip("needs both the mpich wheel and Debian's openmpi-bin")
    done = subprocess.run(
        [others[0], "-n", "2", sys.executable, "-m", "bbgky_mpi", "run", run_file],
        cwd=run_file.parent,
        env=environment(),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert_refused(done, run_file.parent, "2 tasks")
