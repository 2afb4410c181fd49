"""The answer does not depend on the number of ranks."""

import pickle

import pytest
from support import (
    assert_same_result,
    chain_settings,
    model_settings,
    random_model,
    run_command,
    run_python,
    write_run_file,
)

import bbgky_mpi

CASES = {
    "plain": chain_settings(trajectories=300),
    "control": chain_settings(trajectories=300, estimator="control", pairs=True),
    "arrays": model_settings(random_model(4), pairs=True, trajectories=150, integrator="rk4"),
    "order 1": chain_settings(trajectories=500, order=1),
    "damped pairs": chain_settings(trajectories=40, cluster=2, damping=0.003),
    "clusters": chain_settings(trajectories=40, order=1, cluster=3),
    "retired": chain_settings(11, stop=1.5, pairs=True, trajectories=100),
    "enumerated": chain_settings(3, trajectories="enumerate"),
    "one trajectory": chain_settings(trajectories=1),
    "target": chain_settings(trajectories=10**5, target_error=0.15),
    "exact": chain_settings(kind="exact"),
}

#: All three ranks together, and then two of them beside the third, each on its own communicator.
SCRIPT = """
import pickle
from pathlib import Path
from mpi4py import MPI
import bbgky_mpi

world = MPI.COMM_WORLD
cases = pickle.loads(Path("cases").read_bytes())
for comm in (world, world.Split(world.rank == 0)):
    for name, settings in cases.items():
        source = None if comm.rank else settings
        result = bbgky_mpi.run(source, f"{name} {comm.size}.h5", comm=comm)
        if comm.rank == comm.size - 1:
            Path(f"{name} {comm.size}").write_bytes(pickle.dumps(result))
"""


def test_one_two_and_three_ranks_agree(tmp_path, subtests):
    (tmp_path / "cases").write_bytes(pickle.dumps(CASES))
    done = run_python("-c", SCRIPT, ranks=3, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    for name, settings in CASES.items():
        with subtests.test(name):
            alone = bbgky_mpi.run(settings)
            assert (alone.alive[-1] < alone.trajectories) == (name == "retired")
            for ranks in (1, 2, 3):
                saved = bbgky_mpi.load(tmp_path / f"{name} {ranks}.h5")
                returned = pickle.loads((tmp_path / f"{name} {ranks}").read_bytes())
                assert saved.complete and (name == "exact" or saved.details["ranks"] == ranks)
                assert_same_result(saved, alone)
                assert_same_result(returned, saved, 0)


@pytest.mark.parametrize("ranks", [2, pytest.param(64, marks=pytest.mark.long)])
def test_the_command_on_many_ranks_equals_one_and_speaks_once(tmp_path, ranks):
    run_file = write_run_file(tmp_path / "run.toml", chain_settings(trajectories=3000, pairs=True))
    done = run_command("run", run_file, ranks=ranks, cwd=tmp_path, timeout=900)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count(f"on {ranks} ranks") == done.stderr.count("Result: run.h5") == 1
    assert not done.stdout and "%" not in done.stderr
    assert_same_result(bbgky_mpi.load(tmp_path / "run.h5"), bbgky_mpi.run(run_file))
