"""jobs/run.sbatch with stand-ins for SLURM's commands. test_slurm.py has the real ones."""

import contextlib
import os
import re
import signal
import subprocess
from pathlib import Path

import pytest
from support import wait_until

SCRIPT = Path(__file__).parents[2] / "jobs/run.sbatch"

STAND_INS = {
    "date": "echo 1000",
    "squeue": 'printf %s "$QUEUE"',
    "scontrol": 'if [[ $1 == requeue ]]; then echo "requeued $2"; else printf %s "$RECORD"; fi',
    # Like the real one, it lets the ranks save on SIGUSR1, and kills them on SIGTERM.
    "srun": """
        trap 'trap "" USR1; sleep 0.1; echo saved; exit "${STATUS:-75}"' USR1
        trap 'exit 137' TERM INT
        echo "srun $* with BBGKY_MPI=${BBGKY_MPI:-}"
        touch started
        for ((tick = 0; tick < ${TICKS:-0}; tick++)); do sleep 0.02; done
        exit "${STATUS:-0}"
    """,
}


@contextlib.contextmanager
def job(folder, *options, **variables):
    for name, text in STAND_INS.items():
        (folder / name).write_text(f"#!/bin/bash\n{text}\n")
        (folder / name).chmod(0o755)
    given = {"PATH": f"{folder}:{os.environ['PATH']}", "SLURM_JOB_ID": "7", "QUEUE": "7 4600"}
    with subprocess.Popen(
        ["bash", SCRIPT, "run.toml", "out.h5", *options],
        cwd=folder,
        env=given | variables,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        start_new_session=True,
        text=True,
    ) as process:
        yield process


def finished(folder, *options, **variables):
    with job(folder, *options, **variables) as process:
        return process.communicate(timeout=60)[0], process.returncode


def test_mpi_is_not_left_off_by_the_submitting_shell(tmp_path):
    log, status = finished(tmp_path, BBGKY_MPI="off")
    assert status == 0 and log.endswith("with BBGKY_MPI=\n")


@pytest.mark.parametrize(
    ("variables", "budget"),
    [
        ({}, ["3300"]),
        ({"QUEUE": "8 9000\n7 1200\n"}, ["100"]),
        ({"QUEUE": "7 900"}, ["0"]),
        ({"QUEUE": "7 NONE"}, []),
        ({"QUEUE": "", "RECORD": "JobId=8 a EndTime=9000\nJobId=7 a EndTime=2000 b\n"}, ["700"]),
        ({"QUEUE": "7 2030-01-01T00:00:00", "SLURM_JOB_END_TIME": "3000"}, ["1700"]),
    ],
)
def test_the_time_budget_comes_from_whatever_knows_the_limit(tmp_path, variables, budget):
    log, status = finished(tmp_path, **variables)
    assert status == 0 and "Warning" not in log
    assert re.findall(r"--walltime (\S+)", log) == budget


def test_an_unknown_limit_is_reported(tmp_path):
    log, status = finished(tmp_path, QUEUE="")
    assert status == 0 and "neither squeue nor scontrol" in log and "srun --cpus" in log


def test_the_users_own_time_budget_wins(tmp_path):
    log, _ = finished(tmp_path, "--walltime", "10m")
    assert re.findall(r"--walltime (\S+)", log)[-1] == "10m"


@pytest.mark.parametrize("name", ["BBGKY_MARGIN_SECONDS", "BBGKY_REQUEUES"])
def test_a_setting_that_is_no_number_is_refused(tmp_path, name):
    log, status = finished(tmp_path, **{name: "5m"})
    assert status == 2 and "'5m'" in log and "srun" not in log


@pytest.mark.parametrize(
    ("status", "restarts", "requeued"),
    [(75, 19, True), (75, 20, False), (128 + signal.SIGUSR1, 0, True), (1, 0, False)],
)
def test_only_a_stopped_run_is_requeued(tmp_path, status, restarts, requeued):
    log, ended = finished(tmp_path, STATUS=str(status), SLURM_RESTART_COUNT=str(restarts))
    assert ("requeued 7" in log, ended) == (requeued, 0 if requeued else status)


@pytest.mark.parametrize("send", [os.kill, os.killpg], ids=["batch", "full"])
@pytest.mark.parametrize(
    ("number", "status", "ending"),
    [
        (signal.SIGUSR1, 75, (0, "requeued 7\n")),
        (signal.SIGUSR1, 0, (0, "saved\n")),
        (signal.SIGTERM, 75, (75, "saved\n")),
    ],
)
def test_a_signal_to_the_script_lets_the_ranks_save(tmp_path, send, number, status, ending):
    with job(tmp_path, TICKS="1000", STATUS=str(status)) as process:
        wait_until((tmp_path / "started").exists)
        send(process.pid, number)
        log = process.communicate(timeout=60)[0]
    assert "saved" in log and (process.returncode, log.splitlines(True)[-1]) == ending
