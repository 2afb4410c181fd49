"""Signals, time budgets and kills: nothing is lost, and nothing is counted twice."""

import random
import signal
import time

import pytest
from support import (
    ENDLESS,
    assert_same_result,
    chain_settings,
    rank_ids,
    run_command,
    saved_count,
    signal_all,
    started_command,
    wait_until,
    write_run_file,
)

import bbgky_mpi
from bbgky_mpi.results.storage import load_with_checkpoint


class EndlessRun:
    """A run that is always writing checkpoints, and that no test is too slow to interrupt."""

    def __init__(self, folder, **method):
        if method.get("estimator") == "control":
            method["control_ratio"] = 2
        settings = chain_settings(stop=0.05, points=3, pairs=[0.05], trajectories=ENDLESS, **method)
        self.run_file = write_run_file(folder / "run.toml", settings, checkpoint_seconds=0)
        self.output = folder / "out.h5"
        self.arguments = "run", self.run_file, "-o", self.output, "--resume"

    def start(self, ranks):
        return started_command(*self.arguments, ranks=ranks)

    def await_progress(self, process):
        before = saved_count(self.output)
        wait_until(lambda: process.poll() is not None or saved_count(self.output) > before)
        assert process.poll() is None, process.stderr.read()

    def drafts(self):
        return set(self.output.parent.glob(".*.draft"))

    def assert_finishes_as_if_unbroken(self):
        partial, checkpoint = load_with_checkpoint(self.output)
        assert not partial.complete and partial.alive[0] == partial.trajectories
        total = {"method.trajectories": max([0, *sum(checkpoint.shares[0].done, ())]) + 10}
        resumed = bbgky_mpi.run(self.run_file, self.output, overrides=total, resume=True)
        assert resumed.complete and not self.drafts()
        assert_same_result(resumed, bbgky_mpi.run(self.run_file, overrides=total))


@pytest.mark.parametrize(
    ("number", "ranks", "receivers"),
    [
        (signal.SIGINT, None, slice(None)),
        (signal.SIGTERM, 2, slice(None)),
        (signal.SIGINT, 2, slice(1, 2)),
        (signal.SIGUSR1, 2, "launcher"),
    ],
)
def test_a_signal_stops_the_run_with_a_checkpoint(tmp_path, number, ranks, receivers):
    run = EndlessRun(tmp_path)
    with run.start(ranks) as process:
        run.await_progress(process)
        before = saved_count(run.output)
        pids = [process.pid] if receivers == "launcher" else rank_ids(process)[receivers]
        signal_all(pids, number)
        _, messages = process.communicate(timeout=60)
    assert process.returncode == 75, messages
    assert messages.count(f"Stopped by {number.name}") == 1 and "Traceback" not in messages
    assert saved_count(run.output) >= before
    run.assert_finishes_as_if_unbroken()


def test_a_time_budget_stops_the_run_with_a_checkpoint(tmp_path):
    run = EndlessRun(tmp_path)
    done = run_command(*run.arguments, "--walltime", "1s", ranks=2)
    assert done.returncode == 75, done.stderr
    assert "time budget" in done.stderr and "--resume" in done.stderr
    run.assert_finishes_as_if_unbroken()


def test_the_api_raises_on_a_stop_and_restores_the_signal_handlers():
    before = signal.getsignal(signal.SIGTERM)
    with pytest.raises(bbgky_mpi.RunStopped, match="Nothing is kept"):
        bbgky_mpi.run(chain_settings(trajectories=ENDLESS), walltime=0)
    assert signal.getsignal(signal.SIGTERM) is before


@pytest.mark.parametrize("victim", [0, 1])
def test_killing_one_rank_ends_the_job(tmp_path, victim):
    run = EndlessRun(tmp_path)
    with run.start(2) as process:
        run.await_progress(process)
        signal_all([rank_ids(process)[victim]], signal.SIGKILL)
        process.communicate(timeout=60)
    assert process.returncode not in (0, 75)
    run.assert_finishes_as_if_unbroken()


def freeze_in_a_write(run, pids):
    """Leave the ranks stopped while a draft is open. False if the moment has passed."""
    if not (drafts := run.drafts()):
        return False
    signal_all(pids, signal.SIGSTOP)
    time.sleep(0.02)
    if drafts & run.drafts():
        return True
    signal_all(pids, signal.SIGCONT)
    return False


def kill_and_resume(run, kills, seed):
    rng = random.Random(seed)
    ranks_in_turn = [ranks for _ in range(kills) for ranks in rng.sample([1, 2, 3], 3)][:kills]
    for kill, ranks in enumerate(ranks_in_turn):
        with run.start(ranks) as process:
            run.await_progress(process)
            pids, saved = rank_ids(process), saved_count(run.output)
            time.sleep(rng.uniform(0, 0.1))
            if in_a_write := kill % 2 == 0:
                wait_until(lambda pids=pids: freeze_in_a_write(run, pids), pause=0.001)
            signal_all(pids, signal.SIGKILL)
            process.communicate(timeout=60)
        assert run.drafts() or not in_a_write
        assert saved_count(run.output) >= saved
    run.assert_finishes_as_if_unbroken()


@pytest.mark.parametrize(
    ("seed", "integrator", "estimator"),
    [pytest.param(0, "dop853", "plain", marks=pytest.mark.long), (1, "rk4", "control")],
)
def test_a_killed_run_resumes_to_the_unbroken_one(tmp_path, seed, integrator, estimator):
    kill_and_resume(EndlessRun(tmp_path, integrator=integrator, estimator=estimator), 3, seed)


@pytest.mark.long
def test_fifty_kills(tmp_path):
    kill_and_resume(EndlessRun(tmp_path, estimator="control"), 50, seed=50)
