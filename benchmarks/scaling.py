"""Memory, and what a second core gives."""

import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import tomli_w

import bbgky_mpi
from bbgky_mpi.config import load_config
from benchmarks.cases import lattice, stepping
from benchmarks.kernels import DENSE_CASES, against_product
from benchmarks.timing import Workload, report, seconds_each


def _launch(tables: dict[str, Any] | str, ranks: int, *sets: str) -> tuple[float, int]:
    """The seconds that a run spends on its trajectories, and the peak bytes of its largest rank."""
    beside_python = shutil.which("mpiexec", path=Path(sys.executable).parent)
    launcher = [beside_python or "mpiexec", "-n", str(ranks)] * (ranks > 1)
    text = load_config(tables).to_toml() if isinstance(tables, str) else tomli_w.dumps(tables)
    with tempfile.TemporaryDirectory() as folder:
        run_file, output = Path(folder, "run.toml"), Path(folder, "run.h5")
        run_file.write_text(text)
        command = [
            *launcher,
            sys.executable,
            "-m",
            "bbgky_mpi",
            "run",
            str(run_file),
            "-o",
            str(output),
        ]
        process = subprocess.Popen(
            command + [word for entry in sets for word in ("--set", entry)],
            env=os.environ | {"BBGKY_MPI": "on"},
            stderr=subprocess.DEVNULL,
        )
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise RuntimeError(f"{' '.join(command)} failed")
        return float(bbgky_mpi.load(output).details["seconds"]), 1024 * usage.ru_maxrss


def memory() -> None:
    """the peak of one rank, with RK4 in double"""
    for name, j in (("Ising", [0, 0, 1]), ("XYZ", [0.3, 0.6, 1])):
        tables = lattice(64, 64, stop=0.1, points=2)
        tables["couplings"]["j"] = j
        tables["method"] = stepping("rk4", 0.1) | {"trajectories": 1}
        _, peak = _launch(tables, 1)
        print(
            f"{name}, N = 4096: {peak / 1e9:.2f} GB = {(peak - 200e6) / 4096**2:.0f} N^2 + 200 MB"
            "   target 320 N^2 + 200 MB",
            flush=True,
        )


def cores() -> None:
    """two cores against one"""
    runs = {
        "Penning, 120 trajectories": ("penning217", "method.trajectories=120"),
        "N = 11 to t = 1.5, a third diverging": (
            "tfim11",
            "time.stop=1.5",
            "method.trajectories=6e4",
        ),
    }
    for case, (preset, *sets) in runs.items():
        one, two = (min(_launch(preset, ranks, *sets)[0] for _ in range(2)) for ranks in (1, 2))
        print(f"{case}: {one:.1f} s, on two ranks {two:.1f} s: {one / two:.2f}x   target 1.8x")
    for product in ("blas", "fft"):
        source = lattice(32, 32, stop=0.3, points=2)
        works = [
            Workload(source, threads=n, product=product, **stepping("rk4", 0.1)) for n in (2, 1)
        ]
        two, one = seconds_each(*(work.evaluations for work in works), rounds=3)
        report(f"32 x 32, {product} product, 2 threads", two, one, "1 thread")
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for case in DENSE_CASES:
            for precision in ("double", "single"):
                both = list(pool.map(against_product, [case] * 2, ["rk4"] * 2, [precision] * 2))
                ours, bare = (sum(pair) / 2 for pair in zip(*both, strict=True))
                report(f"{case}, {precision}, both cores busy", ours, bare, "BLAS")
