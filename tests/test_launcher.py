"""Which commands start MPI, and what they make of a launcher's variables."""

import os
import pty
import shlex
import subprocess
import sys

import pytest
from support import chain_settings, environment, run_command, run_python, write_run_file

import bbgky_mpi

#: What each task of `srun -n 4 --pty` has, apart from SLURM_TASK_PID.
STEP = {
    "SLURM_PTY_PORT": "1",
    "SLURM_STEP_NUM_TASKS": "4",
    "SLURM_PROCID": "0",
    "PMI_SIZE": "4",
    "PMI_RANK": "0",
}
PYTHON = shlex.quote(sys.executable)
COUNT = f"{PYTHON} -c 'from bbgky_mpi import launcher; print(launcher.task_count()[0])'"

WITHOUT_MPI = """
import sys
from bbgky_mpi import cli

for command in ("presets", "show run.h5", "export run.h5", "merge run.h5 -o merged.h5", "--help"):
    assert cli.main(command.split()) == 0
assert cli.main(["estimate", "run.toml"]) == 0
assert "mpi4py" not in sys.modules
"""


@pytest.fixture
def folder(tmp_path):
    run_file = write_run_file(tmp_path / "run.toml", chain_settings(trajectories=20))
    bbgky_mpi.run(run_file, tmp_path / "run.h5")
    return tmp_path


def task_output(folder, *command, typed="", terminal=True):
    """All that `command` prints as task 0 of the step, with `typed` at its keyboard."""
    keyboard, line = pty.openpty()
    try:
        os.write(keyboard, typed.encode())
        return subprocess.run(
            ["sh", "-c", 'export SLURM_TASK_PID=$$; exec "$@"', "-", *command],
            cwd=folder,
            env=environment(HISTFILE=os.devnull, **STEP),
            stdin=line if terminal else subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
            text=True,
            timeout=60,
        ).stdout
    finally:
        os.close(keyboard)
        os.close(line)


def at_the_prompt(folder, command):
    return task_output(folder, "bash", "--norc", "-i", typed=f"{command} 2>&1\nexit\n")


def test_single_process_commands_do_not_start_mpi(folder):
    done = run_python("-c", WITHOUT_MPI, cwd=folder, SLURM_STEP_NUM_TASKS="4")
    assert done.returncode == 0, done.stderr
    assert "only the first of the 4 tasks" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ("show run.h5", 0, "Trajectories:"),
        ("show absent.h5", 2, "absent.h5"),
        ("run --shard=x", 2, "is not K/M"),
    ],
)
def test_several_tasks_print_what_one_does(folder, arguments, status, words):
    one, three = (run_command(*arguments.split(), ranks=n, cwd=folder) for n in (None, 3))
    assert one.returncode == three.returncode == status
    assert one.stdout == three.stdout
    assert 0 < (one.stdout + one.stderr).count(words) == (three.stdout + three.stderr).count(words)


def test_tasks_that_are_meant_to_be_apart_each_run_the_command():
    assert run_command("--version", ranks=2, BBGKY_MPI="off").stdout.count("bbgky_mpi") == 2


def test_a_run_at_the_prompt_of_srun_is_one_process(folder):
    printed = at_the_prompt(folder, f"{PYTHON} -m bbgky_mpi run run.toml -o typed.h5")
    assert "srun --overlap" in printed
    assert bbgky_mpi.load(folder / "typed.h5").details["ranks"] == 1


def test_only_what_is_typed_at_the_prompt_is_taken_to_be_alone(tmp_path):
    assert at_the_prompt(tmp_path, COUNT) == at_the_prompt(tmp_path, f"echo $({COUNT})") == "1\n"
    mpirun = at_the_prompt(tmp_path, f"MPI_LOCALNRANKS=4 {COUNT}")
    directly = task_output(tmp_path, *shlex.split(COUNT))
    in_a_script = task_output(tmp_path, "bash", "-c", f"{COUNT}; true")
    in_a_later_step = task_output(tmp_path, "bash", "-mc", f"{COUNT}; true", terminal=False)
    assert mpirun == directly == in_a_script == in_a_later_step == "4\n"
