"""The main job from an installed package, and the examples in the docs."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from support import environment, run_command

import bbgky_mpi

CHECKOUT = Path(__file__).parent.parent
#: Between them, these tests call every library that the package depends on.
USERS_OF_LIBRARIES = (
    "cli",
    "plots",
    "references",
    "tables",
    "test_parallel.py",
    "test_progress.py",
    "test_release1.py",
)


def call(*command, cwd, **changes):
    variables = environment(**changes)
    variables.pop("PYTHONPATH", None)
    done = subprocess.run(command, cwd=cwd, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_python_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (example,) = re.findall(r"```python\n(.*?)```", (CHECKOUT / "docs/python.md").read_text(), re.S)
    exec(example, {})
    assert bbgky_mpi.load("chain.h5").squeezing_db.min() < -3


def test_an_unbuilt_checkout_says_what_to_do(tmp_path):
    source = Path(bbgky_mpi.__file__).parent
    shutil.copytree(source, tmp_path / "bbgky_mpi", ignore=shutil.ignore_patterns("*.so"))
    done = run_command("run", "tfim11", cwd=tmp_path)
    assert done.returncode == 1
    assert "make build" in done.stderr and "Traceback" not in done.stderr


@pytest.mark.long
@pytest.mark.parametrize("route", ["sdist", "git"])
def test_an_installed_package_runs_the_main_job(route, tmp_path):
    call(sys.executable, "-m", "venv", "venv", cwd=tmp_path)
    tools = tmp_path / "venv/bin"
    source = f"git+{CHECKOUT.as_uri()}"
    if route == "sdist":
        call("git", "clone", CHECKOUT, "clone", cwd=tmp_path)
        call(tools / "pip", "install", "build", cwd=tmp_path)
        call(tools / "python", "-m", "build", "--outdir", "dist", "clone", cwd=tmp_path)
        source = next((tmp_path / "dist").glob("*.whl")).as_uri()
    call(tools / "pip", "install", source, "mpich", cwd=tmp_path)
    assert_runs_the_main_job(tools, tmp_path)


@pytest.mark.long
def test_the_wheel_needs_no_compiler(tmp_path):
    """WHEEL_PYTHON may name a later Python than the one that builds it."""
    call("git", "clone", CHECKOUT, "clone", cwd=tmp_path)
    call("make", "wheel", f"PYTHON={sys.executable}", cwd=tmp_path / "clone")
    (built,) = (tmp_path / "clone/dist").glob("*-abi3-manylinux*.whl")
    wheel = shutil.move(built, tmp_path)
    shutil.rmtree(tmp_path / "clone")
    call(os.environ.get("WHEEL_PYTHON", sys.executable), "-m", "venv", "venv", cwd=tmp_path)
    tools = tmp_path / "venv/bin"
    call(tools / "pip", "install", f"{wheel}[mpich]", cwd=tmp_path, PATH=str(tools))
    assert_runs_the_main_job(tools, tmp_path, PATH=str(tools))


def assert_runs_the_main_job(tools, folder, **variables):
    job = tools / "bbgky-mpi", "--set", "method.trajectories=100"
    call(tools / "mpiexec", "-n", "2", *job, cwd=folder, **variables)
    result = bbgky_mpi.load(folder / "penning217.h5")
    assert result.details["ranks"] == 2
    assert abs(result.squeezing_db[27] + 13.5) < 0.3 + 3 * result.squeezing_db_err[27]


@pytest.mark.long
def test_the_declared_minimum_versions_build_and_work(tmp_path):
    """NumPy 2.0 and its peers have wheels only up to Python 3.12."""
    declared = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
    project = declared["project"]
    needs = declared["build-system"]["requires"] + project["dependencies"]
    needs += project["optional-dependencies"]["mps"]
    # A bare major version stands for its series, which need not begin at .0.0.
    oldest = [re.sub(r">=(\d+)$", r"==\1.*", need).replace(">=", "==") for need in needs]
    call(sys.executable, "-m", "venv", "venv", cwd=tmp_path)
    call("git", "clone", CHECKOUT, "clone", cwd=tmp_path)
    python = tmp_path / "venv/bin/python"
    helpers = "mpich", "pytest", "hypothesis", "qutip", "xarray", "h5netcdf"
    call(python, "-m", "pip", "install", *oldest, *helpers, cwd=tmp_path)
    clone = tmp_path / "clone"
    call(python, "-m", "pip", "install", "--no-build-isolation", "--no-deps", "-e", ".", cwd=clone)
    call(python, "-m", "pytest", *(f"tests/{name}" for name in USERS_OF_LIBRARIES), cwd=clone)


@pytest.mark.parametrize("trajectories", [150, pytest.param(None, marks=pytest.mark.long)])
def test_the_penning_run_gives_the_published_curve(trajectories, tmp_path):
    size = ["--set", f"method.trajectories={trajectories}"] if trajectories else []
    done = run_command(*size, ranks=2, cwd=tmp_path, timeout=900)
    assert done.returncode == 0, done.stderr
    result = bbgky_mpi.load(tmp_path / "penning217.h5")
    best = result.best_index()
    assert abs(result.squeezing_db[best] + 13.5) < 0.3 + result.squeezing_db_err[best]
    assert abs(result.time[best] - 0.135) < 0.015
    changes = np.flatnonzero(np.diff(np.sign(result.spin[:, 0])))
    np.testing.assert_allclose(result.time[changes] + 0.0025, [0.349, 0.505], atol=0.015)
    assert result.trusted_until == 0.7
