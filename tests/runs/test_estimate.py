import itertools
import re
from pathlib import Path
from types import SimpleNamespace

import pytest
from support import chain_settings, run_command, write_run_file

from bbgky_mpi import InputError
from bbgky_mpi.runs import estimate


@pytest.fixture
def ticking(monkeypatch):
    """A clock that gains a second whenever it is read."""
    clock = SimpleNamespace(perf_counter=itertools.count().__next__)
    monkeypatch.setattr(estimate, "time", clock)


def suggestion(report):
    found = re.search(
        r"node=(\d+) --cpus-per-task=(\d+) --mem=(\d+)M --time=(\d+):(\d+):00", report
    )
    ranks, threads, megabytes, hours, minutes = map(int, found.groups())
    return ranks, threads, megabytes * 2**20, hours + minutes / 60


def test_the_command_reports_once_and_writes_nothing(tmp_path):
    run_file = write_run_file(tmp_path / "run.toml", chain_settings(trajectories=100))
    done = run_command("estimate", run_file, "--cores=8", "--memory=16G", ranks=2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Memory:") == done.stdout.count("core-hours") == 1
    assert suggestion(done.stdout)[:2] == (8, 1) and list(tmp_path.iterdir()) == [run_file]


def test_the_time_limit_covers_the_work(ticking):
    report = estimate.estimate(chain_settings(trajectories=10**9), (), 4, 1e10)
    core_hours = float(re.search(r"(\S+) core-hours", report)[1])
    assert core_hours / 4 < suggestion(report)[3] < core_hours / 2


def test_the_time_limit_adds_what_the_job_script_takes_off(ticking, monkeypatch):
    def seconds():
        report = estimate.estimate(chain_settings(trajectories=10), (), 4, 1e10)
        return round(3600 * suggestion(report)[3])

    script = (Path(__file__).parents[2] / "jobs/run.sbatch").read_text()
    monkeypatch.delenv("BBGKY_MARGIN_SECONDS", raising=False)
    by_default = seconds()
    monkeypatch.setenv("BBGKY_MARGIN_SECONDS", "0")
    assert by_default - seconds() == int(re.search(r"BBGKY_MARGIN_SECONDS:-(\d+)", script)[1])
    monkeypatch.setenv("BBGKY_MARGIN_SECONDS", "5m")
    with pytest.raises(InputError, match="BBGKY_MARGIN_SECONDS is '5m'"):
        seconds()


@pytest.mark.parametrize("memory", [0.5e9, 1.7e9, 3.2e9])
def test_threads_take_the_cores_that_memory_denies_to_ranks(ticking, memory):
    report = estimate.estimate(chain_settings(200, stop=0.02), (), 16, memory)
    ranks, threads, asked, _ = suggestion(report)
    assert threads > 1 and 8 < ranks * threads <= 16 and asked <= memory


def test_a_node_too_small_for_one_rank_is_refused(ticking):
    with pytest.raises(InputError, match="one rank needs"):
        estimate.estimate(chain_settings(), (), 4, 1e6)


def test_a_reference_solver_gets_one_rank():
    assert "1 rank" in estimate.estimate(chain_settings(kind="exact"), (), None, None)
