"""The scripts in jobs/ on a real SLURM, which slurm.sh starts."""

import os
import re
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from support import (
    ENDLESS,
    assert_same_result,
    chain_settings,
    environment,
    saved_count,
    wait_until,
    write_run_file,
)

import bbgky_mpi

pytestmark = pytest.mark.slurm

SLURM = Path(__file__).with_name("slurm.sh")
JOBS = Path(__file__).parents[2] / "jobs"
AWKWARD = """-a b 'c' "d" $HOME $(touch e) `touch f` *;%j"""
RUN, OUT = f"{AWKWARD}.toml", f"{AWKWARD}.h5"
TWO_RANKS = ("--nodes=1", "--ntasks-per-node=2")


class Cluster:
    def __init__(self, state, folder):
        self.state, self.folder = state, folder

    def run(self, *command, typed="", **variables):
        path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
        return subprocess.check_output(
            [SLURM, "run", self.state, *command],
            cwd=self.folder,
            env=environment(PATH=path, **variables),
            input=typed,
            text=True,
            timeout=60,
        ).strip()

    def at_a_terminal(self, command, typed=""):
        script = "import pty, sys; pty.spawn(sys.argv[1:])"
        return self.run("python", "-c", script, *command.split(), typed=typed, HISTFILE=os.devnull)

    def submit(self, *options, **variables):
        script = JOBS / "run.sbatch"
        return self.run("sbatch", "--parsable", *TWO_RANKS, *options, script, RUN, OUT, **variables)

    def outcome(self, job):
        wait_until(lambda: not self.run("squeue", "--noheader", f"--jobs={job}"), pause=0.5)
        return dict(re.findall(r"(\w+)=(\S*)", self.run("scontrol", "show", "job", job)))

    def log(self, job):
        path = self.folder / f"slurm-{job}.out"
        return path.read_text() if path.exists() else ""


@pytest.fixture(scope="module")
def state():
    with tempfile.TemporaryDirectory() as folder:  # Short enough for the path of a socket.
        subprocess.run([SLURM, "start", folder], check=True)
        yield folder
        subprocess.run([SLURM, "stop", folder], check=True)


@pytest.fixture
def cluster(state, tmp_path):
    cluster = Cluster(state, tmp_path)
    yield cluster
    cluster.run("scancel", "--partition=trial")


def start_endless(cluster):
    write_run_file(
        cluster.folder / RUN, chain_settings(trajectories=ENDLESS), checkpoint_seconds=0.2
    )
    job = cluster.submit()
    wait_until(lambda: saved_count(cluster.folder / OUT))
    return job


def test_a_run_requeues_itself_before_its_limit_and_goes_on(cluster):
    write_run_file(cluster.folder / RUN, chain_settings(trajectories=ENDLESS))
    job = cluster.submit("--time=1", BBGKY_MARGIN_SECONDS="55", BBGKY_REQUEUES="1")
    outcome, log = cluster.outcome(job), cluster.log(job)
    assert (outcome["Restarts"], outcome["ExitCode"]) == ("1", "75:0"), log
    assert log.count("on 2 ranks") == log.count("Stopped by the time budget") == 2
    first = int(re.search(r"Resuming .*: ([\d,]+) trajectories done", log)[1].replace(",", ""))
    assert 0 < first < saved_count(cluster.folder / OUT)


def test_a_shard_requeues_itself_alone_and_the_merge_waits(cluster):
    write_run_file(cluster.folder / RUN, chain_settings(trajectories=ENDLESS))
    array, merge = cluster.run(JOBS / "array.sh", "2", RUN, OUT, "--ntasks-per-node=1").split()
    wait_until(lambda: all("on 1 rank" in cluster.log(f"{array}_{k}") for k in (1, 2)))
    cluster.run("scancel", "--signal=USR1", f"{array}_2")
    wait_until(lambda: "Resuming" in cluster.log(f"{array}_2"))
    assert "Requeueing" not in cluster.log(f"{array}_1")
    assert "CANCELLED" not in cluster.log(f"{array}_1")
    assert cluster.run("squeue", "--noheader", f"--jobs={merge}", "--format=%T") == "PENDING"
    cluster.run("scancel", array)
    assert cluster.outcome(merge)["JobState"] == "CANCELLED"


def test_each_shard_keeps_to_its_time_limit(cluster):
    write_run_file(cluster.folder / RUN, chain_settings(trajectories=ENDLESS))
    command = JOBS / "array.sh", "2", RUN, OUT, "--ntasks-per-node=1", "--time=1"
    array, merge = cluster.run(*command, BBGKY_MARGIN_SECONDS="57", BBGKY_REQUEUES="0").split()
    assert cluster.outcome(merge)["JobState"] == "CANCELLED"
    wait_until(lambda: all("the time budget" in cluster.log(f"{array}_{k}") for k in (1, 2)))


def test_an_array_is_merged_into_the_single_run(cluster):
    settings = chain_settings(trajectories=600)
    write_run_file(cluster.folder / RUN, settings)
    array, merge = cluster.run(JOBS / "array.sh", "3", RUN, OUT, "--ntasks-per-node=2").split()
    assert cluster.outcome(merge)["JobState"] == "COMPLETED", cluster.log(f"{array}_1")
    assert_same_result(bbgky_mpi.load(cluster.folder / OUT), bbgky_mpi.run(settings))
    assert all(path.name.startswith((AWKWARD, "slurm-")) for path in cluster.folder.iterdir())


def test_a_large_lattice_runs_on_ranks_with_threads(cluster):
    settings = chain_settings(70, stop=0.02, trajectories=4)
    write_run_file(cluster.folder / RUN, settings)
    job = cluster.run(JOBS / "large.sh", RUN, OUT, *TWO_RANKS, "--cpus-per-task=2")
    assert cluster.outcome(job)["JobState"] == "COMPLETED", cluster.log(job)
    result = bbgky_mpi.load(cluster.folder / OUT)
    assert result.details["ranks"] == 2 and "threads = 2" in result.run_file
    assert_same_result(result, bbgky_mpi.run(settings))


def test_a_cancelled_job_saves_its_work_and_is_not_requeued(cluster):
    job = start_endless(cluster)
    cluster.run("scancel", job)
    outcome = cluster.outcome(job)
    assert (outcome["JobState"], outcome["Restarts"]) == ("CANCELLED", "0")
    assert "Stopped by SIGTERM" in cluster.log(job)


@pytest.mark.parametrize("scope", ["--full", "--batch"])
def test_usr1_to_the_script_saves_and_requeues(cluster, scope):
    job = start_endless(cluster)
    cluster.run("scancel", scope, "--signal=USR1", job)
    wait_until(lambda: "Resuming" in cluster.log(job))
    assert "Stopped by SIGUSR1" in cluster.log(job)


@pytest.mark.parametrize("name", ["TERM", "INT"])
def test_term_or_int_to_the_script_saves_and_ends(cluster, name):
    job = start_endless(cluster)
    cluster.run("scancel", "--full", f"--signal={name}", job)
    outcome = cluster.outcome(job)
    assert (outcome["Restarts"], outcome["ExitCode"]) == ("0", "75:0"), cluster.log(job)
    assert "Stopped by" in cluster.log(job)


def test_a_login_shells_variables_change_nothing(cluster):
    write_run_file(cluster.folder / RUN, chain_settings(trajectories=ENDLESS))
    inherited = {"BBGKY_MPI": "off", "SQUEUE_PARTITION": "another"}
    job = cluster.submit("--time=1", BBGKY_MARGIN_SECONDS="57", BBGKY_REQUEUES="0", **inherited)
    assert cluster.outcome(job)["ExitCode"] == "75:0", cluster.log(job)
    assert "on 2 ranks" in cluster.log(job) and "the time budget" in cluster.log(job)


def test_commands_work_in_the_shell_of_srun(cluster):
    write_run_file(cluster.folder / "run.toml", chain_settings(trajectories=20))
    tool = "python -m bbgky_mpi"
    typed = [
        f"{tool} estimate run.toml >estimate.txt",
        f"{tool} run run.toml -o alone.h5",
        f"{tool} run run.toml -o again.h5",
        f"srun --overlap -n 2 {tool} run run.toml -o step.h5 </dev/null",
        f"mpiexec -launcher fork -n 2 {tool} run run.toml -o mpiexec.h5 </dev/null",
        "exit\n",
    ]
    assert "as one process" in cluster.at_a_terminal(
        "srun -n 2 --pty bash --norc", "; ".join(typed)
    )
    cluster.at_a_terminal(f"srun -n 2 --pty {tool} run run.toml")
    assert "core-hours" in (cluster.folder / "estimate.txt").read_text()
    for name, ranks in {"alone": 1, "again": 1, "step": 2, "mpiexec": 2, "run": 2}.items():
        assert bbgky_mpi.load(cluster.folder / f"{name}.h5").details["ranks"] == ranks


def test_a_killed_rank_ends_the_job(cluster):
    job = start_endless(cluster)
    tasks = [line.split() for line in cluster.run("scontrol", "listpids", f"{job}.0").splitlines()]
    os.kill(next(int(task[0]) for task in tasks if task[-1] == "1"), signal.SIGKILL)
    outcome = cluster.outcome(job)
    assert (outcome["JobState"], outcome["Restarts"]) == ("FAILED", "0")


def test_srun_without_a_process_manager_is_refused(cluster):
    write_run_file(cluster.folder / RUN, chain_settings(trajectories=10))
    job = cluster.submit(SLURM_MPI_TYPE="none")
    assert cluster.outcome(job)["ExitCode"] == "2:0"
    assert "--mpi=pmi2" in cluster.log(job) and not (cluster.folder / OUT).exists()
