"""Models, dense operators and launchers that many tests share."""

import contextlib
import functools
import os
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy.linalg
import tomli_w

import bbgky_mpi
from bbgky_mpi.models.model import Model
from bbgky_mpi.models.terms.couplings import Couplings
from bbgky_mpi.models.terms.decoherence import Decoherence
from bbgky_mpi.models.terms.disorder import Disorder
from bbgky_mpi.models.terms.drives import Drives
from bbgky_mpi.models.terms.field import Field
from bbgky_mpi.models.terms.product_state import ProductState
from bbgky_mpi.models.terms.pulses import Pulses
from bbgky_mpi.models.terms.single_ion import Anisotropy
from bbgky_mpi.models.terms.state_correlations import Correlations
from bbgky_mpi.operators import Dense

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
TIGHT = {"rtol": 1e-11, "atol": 1e-13}
OBSERVABLES = ("spin", "covariance", "squeezing_db")
RESULT_ARRAYS = (*OBSERVABLES, *(f"{name}_err" for name in OBSERVABLES), "site_spin", "alive")
#: More trajectories than any test waits for.
ENDLESS = 10**9


def make_model(couplings, field, bloch, positions=None, shape=None, **changes):
    """From the three dense matrices J^m, and whatever else `changed` takes."""
    model = Model(len(bloch), (), positions=positions, shape=shape)
    return changed(model, couplings=couplings, field=field, bloch=bloch, **changes)


def changed(model, **changes):
    """The model with other arrays, named as its attributes are. None removes a term."""
    if "couplings" in changes:
        pairs = [
            (m, j) for m, j in zip("xyz", changes.pop("couplings"), strict=True) if j is not None
        ]
        operators = {id(j): Dense(np.array(j, float)) for _, j in pairs}
        model = model.with_term(Couplings(model.sites, {m: operators[id(j)] for m, j in pairs}))
    if {"bloch", "levels"} & {*changes}:
        bloch, levels = changes.pop("bloch", model.bloch), changes.pop("levels", model.levels)
        model = model.with_term(ProductState(bloch, levels))
    kinds = {"field": Field, "rates": Decoherence, "anisotropy": Anisotropy}
    kinds |= {"cumulants": Correlations, "drives": Drives, "pulses": Pulses, "disorder": Disorder}
    for name, kind in kinds.items():
        if name not in changes:
            continue
        value = changes.pop(name)
        if value is None or (isinstance(value, tuple) and not value):
            model = model.without(kind)
        else:
            model = model.with_term(value if kind is Disorder else kind(value))
    return replace(model, **changes)


def random_model(sites, axes="xyz", seed=0):
    """Couplings, fields and a pure product state with no symmetry at all."""
    rng = np.random.default_rng(seed)

    def matrix():
        upper = np.triu(rng.normal(size=(sites, sites)), 1) / np.sqrt(sites)
        return upper + upper.T

    bloch = rng.normal(size=(sites, 3))
    return make_model(
        tuple(matrix() if axis in axes else None for axis in "xyz"),
        rng.normal(size=(sites, 3)),
        bloch / np.linalg.norm(bloch, axis=1, keepdims=True),
    )


def model_settings(model, stop=0.5, points=6, pairs=False, **method):
    """The run-file tables that give `model`."""
    return {
        "couplings": {"matrices": {"xyz"[axis]: j for axis, j in model.coupled.items()}},
        "field": {"h": model.field},
        "initial": {"bloch": model.bloch},
        "method": method,
        "time": {"stop": stop, "points": points},
        "output": {"pairs": pairs},
    }


def chain_settings(sites=5, stop=0.4, points=5, pairs=False, **method):
    """The paper's transverse-field Ising chain."""
    return {
        "lattice": {"kind": "chain", "shape": [sites]},
        "couplings": {"kind": "power_law", "alpha": 0.5},
        "field": {"h": [1, 0, 0]},
        "method": method,
        "time": {"stop": stop, "points": points},
        "output": {"pairs": pairs},
    }


def pauli_operators(sites):
    """s_i^m as dense matrices, (N, 3, 2^N, 2^N)."""
    return np.array(
        [
            [np.kron(np.kron(np.eye(2**i), s), np.eye(2 ** (sites - 1 - i))) for s in PAULI]
            for i in range(sites)
        ]
    )


def hamiltonian(model):
    s = pauli_operators(model.sites)
    pairs = np.einsum("mij,imab,jmbc->ac", model.dense_couplings(), s, s, optimize=True)
    return -pairs / 2 - np.einsum("im,imab->ab", model.field, s)


def product_operator(vectors):
    return functools.reduce(np.kron, [(np.eye(2) + np.tensordot(a, PAULI, 1)) / 2 for a in vectors])


def expectations(operator):
    """<s_i^m> (N, 3), and the real part of <s_i^m s_j^n> (N, N, 3, 3)."""
    s = pauli_operators(int(np.log2(len(operator))))
    return (
        np.einsum("imab,ba->im", s, operator).real,
        np.einsum("imab,jnbc,ca->ijmn", s, s, operator, optimize=True).real,
    )


def evolve_densely(model, times):
    """The site spins and pairs of the model's initial state at each time."""
    h, start = hamiltonian(model), product_operator(model.bloch)
    turns = [scipy.linalg.expm(-1j * h * t) for t in times]
    found = [expectations(u @ start @ u.conj().T) for u in turns]
    return np.array([one for one, _ in found]), np.array([two for _, two in found])


def assert_exact(result, tolerance=1e-8):
    sites, pair = evolve_densely(result.model, result.time)
    spin = sites.sum(axis=1)
    covariance = pair.sum(axis=(1, 2)) - spin[:, :, None] * spin[:, None, :]
    expected = {"site_spin": sites, "pair": pair, "spin": spin, "covariance": covariance}
    for name, values in expected.items():
        np.testing.assert_allclose(
            getattr(result, name), values, rtol=0, atol=tolerance, err_msg=name
        )
    assert not result.spin_err.any() and not result.covariance_err.any()


def random_cumulants(sites, rng):
    c = rng.normal(size=(3, 3, sites, sites)) * np.triu(np.ones((sites, sites)), 1)
    return c + c.transpose(1, 0, 3, 2)


def runge_kutta(slope, state, step, steps):
    """Classical steps on a state of several arrays."""
    for _ in range(steps):
        slopes = [slope(*state)]
        for share in (0.5, 0.5, 1):
            slopes.append(
                slope(*(y + share * step * k for y, k in zip(state, slopes[-1], strict=True)))
            )
        state = [
            y + step / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
            for y, k1, k2, k3, k4 in zip(state, *slopes, strict=True)
        ]
    return state


def assert_same_result(first, second, tolerance=1e-9):
    assert first.trajectories == second.trajectories
    assert first.trusted_until == second.trusted_until
    for name in RESULT_ARRAYS + ("pair",) * (first.pair is not None):
        np.testing.assert_allclose(
            getattr(first, name), getattr(second, name), tolerance, tolerance, err_msg=name
        )


def launcher(ranks):
    """The start of a command line that runs Python on so many real ranks; None for no launcher."""
    if ranks is None:
        return [sys.executable]
    beside_python = shutil.which("mpiexec", path=Path(sys.executable).parent)
    mpiexec = os.environ.get("MPIEXEC") or beside_python or shutil.which("mpiexec")
    assert mpiexec, "these tests need an MPI: pip install mpich, or set MPIEXEC"
    return [mpiexec, "-n", str(ranks), sys.executable]


def environment(**variables):
    """Open MPI needs leave to oversubscribe, and to run in a container as root."""
    leave = ("MCA_rmaps_base_oversubscribe", "ALLOW_RUN_AS_ROOT", "ALLOW_RUN_AS_ROOT_CONFIRM")
    inherited = {name: value for name, value in os.environ.items() if name != "BBGKY_MPI"}
    return inherited | {f"OMPI_{name}": "1" for name in leave} | variables


def run_python(*arguments, ranks=None, cwd=None, timeout=120, **variables):
    return subprocess.run(
        [*launcher(ranks), *map(str, arguments)],
        cwd=cwd,
        env=environment(**variables),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=timeout,
    )


def run_command(*arguments, **options):
    return run_python("-m", "bbgky_mpi", *arguments, **options)


@contextlib.contextmanager
def started_command(*arguments, ranks=None, cwd=None):
    """The running process. Whatever is left of it at the end is killed."""
    with subprocess.Popen(
        [*launcher(ranks), "-m", "bbgky_mpi", *map(str, arguments)],
        cwd=cwd,
        env=environment(),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                signal_all(rank_ids(process), signal.SIGKILL)
                process.terminate()


def rank_ids(process):
    """The process ids of the ranks that `process` started, or its own if it is the one rank."""
    found, waiting = [], [process.pid]
    while waiting:
        pid = waiting.pop()
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):
            for task in Path(f"/proc/{pid}/task").iterdir():
                waiting += map(int, (task / "children").read_text().split())
            if Path(f"/proc/{pid}/cmdline").read_bytes().startswith(os.fsencode(sys.executable)):
                found.append(pid)
    return sorted(found)


def signal_all(pids, number):
    for pid in pids:
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, number)


def wait_until(condition, timeout=120, pause=0.02):
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(pause)
    return value


def saved_count(path):
    """The trajectories in a checkpoint, or 0 before the first."""
    return bbgky_mpi.load(path).trajectories if path.exists() else 0


def write_run_file(path, settings, **output):
    path.write_text(tomli_w.dumps(settings | {"output": settings["output"] | output}))
    return path


def sets(overrides):
    """{"table.key": value} as --set options."""
    return [word for key, value in overrides.items() for word in ("--set", f"{key}={value}")]
