"""The memory check: what a node has, what a run needs, and the refusal."""

import json
import socket

import pytest
from support import chain_settings, run_python

import bbgky_mpi
from bbgky_mpi import InputError
from bbgky_mpi.config import load_config
from bbgky_mpi.models.build import count_sites
from bbgky_mpi.runs import run
from bbgky_mpi.simulation import setup
from bbgky_mpi.simulation.memory import Size, available_memory, check_memory, footprint

GB = 10**9
HOST = socket.gethostname()

CGROUPS = {
    "v2": {
        "proc/self/cgroup": "0::/job/step",
        "sys/fs/cgroup/job/memory.max": 4 * GB,
        "sys/fs/cgroup/job/memory.current": 2 * GB,
        "sys/fs/cgroup/job/memory.stat": f"anon 5\ninactive_file {GB}",
        "sys/fs/cgroup/job/step/memory.max": "max",
        "sys/fs/cgroup/job/step/memory.current": GB,
    },
    "v1": {
        "proc/self/cgroup": "5:cpu,cpuacct:/other\n4:memory:/job/step\n0::/",
        "sys/fs/cgroup/memory/job/memory.limit_in_bytes": 4 * GB,
        "sys/fs/cgroup/memory/job/memory.usage_in_bytes": 2 * GB,
        "sys/fs/cgroup/memory/job/memory.stat": f"inactive_file 5\ntotal_inactive_file {GB}",
    },
}

#: A small run first, so that all that Python loads is in the baseline.
PEAK = """
import json, re, sys
from pathlib import Path
import bbgky_mpi

def figure(name):
    return 1024 * int(re.search(name + r":\\s*(\\d+)", Path("/proc/self/status").read_text())[1])

settings = json.loads(sys.argv[1])
settings["output"]["checkpoint_seconds"] = 0
bbgky_mpi.run(settings, "small.h5", overrides={"lattice.shape": [3], "time.points": 2})
baseline = figure("VmRSS")
bbgky_mpi.run(settings, "out.h5", overrides={"method.trajectories": 1})
bbgky_mpi.run(settings, "out.h5", resume=True)
print(figure("VmHWM") - baseline)
"""


@pytest.mark.parametrize("version", CGROUPS)
def test_the_limit_of_an_enclosing_cgroup_counts(tmp_path, version):
    files = CGROUPS[version] | {"proc/meminfo": "MemTotal: 99 kB\nMemAvailable: 62500000 kB"}
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    pools = available_memory(tmp_path)
    assert pools[f"node {HOST}"] == 64 * GB and pools[f"the cgroup /job on {HOST}"] == 3 * GB

    config, size = load_config(chain_settings(1000)), Size(1000, 1)
    check_memory(config, size, [pools])
    with pytest.raises(InputError, match=r"\(16 x .* cgroup /job .* 3\.0 GB free.*fewer ranks"):
        check_memory(config, size, [pools] * 16)


def test_only_the_ranks_of_a_node_share_its_memory():
    config, size = load_config(chain_settings(1000)), Size(1000, 1)
    need = footprint(config, size)
    first, second = {"node a": 2 * need.each_rank + need.root_extra}, {"node b": 2 * need.each_rank}
    check_memory(config, size, [first, first, second, second])
    with pytest.raises(InputError, match="node b"):
        check_memory(config, size, [first, second, second, second])
    with pytest.raises(InputError, match="node b"):
        check_memory(config, size, [second, second])


def test_refusals_come_before_the_model_is_built(monkeypatch, tmp_path):
    monkeypatch.setattr(run, "available_memory", lambda: {"node a": GB})
    monkeypatch.setattr(setup, "build_model", lambda *_: pytest.fail("the model was built"))
    with pytest.raises(InputError, match=r"5,000 sites need [\d.]+ GB.*node a has 1\.0 GB"):
        bbgky_mpi.run(chain_settings(5000), tmp_path / "out.h5")
    with pytest.raises(InputError, match="cannot write there"):
        bbgky_mpi.run(chain_settings(), tmp_path / "absent" / "out.h5")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "settings",
    [
        chain_settings(400, 1e-3, 2, trajectories=2),
        chain_settings(250, 1e-3, 4, pairs=True, trajectories=2, integrator="rk4"),
        chain_settings(3, 0.1, 150, trajectories=16, estimator="control", control_ratio=2),
        chain_settings(0, 1e-3, 2, trajectories=2, order=1)
        | {"lattice": {"positions": [*range(2500)]}},
        chain_settings(200_000, 1e-6, 2, trajectories=2, order=1),
    ],
    ids=["state", "pairs", "times", "couplings", "sites"],
)
@pytest.mark.long
def test_the_footprint_bounds_the_peak_of_a_resumed_run(tmp_path, settings):
    done = run_python("-c", PEAK, json.dumps(settings), cwd=tmp_path, BBGKY_MPI="off")
    assert done.returncode == 0, done.stderr
    config = load_config(settings)
    need = footprint(config, Size.planned(config, count_sites(config)))
    assert int(done.stdout) <= need.each_rank + need.root_extra <= 3 * int(done.stdout)
