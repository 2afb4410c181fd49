"""The Penning preset in this checkout and in a built one of release 1, in turns.

    python -m benchmarks.release1 PATH [--ranks 2] [--seeds 1] [--case figure] [--case preset]

Each time is that of the whole command, with start-up and the result file.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import bbgky_mpi

#: "preset" is what `make run` runs.
CASES = {"figure": ["--set", "method.target_error=0.04"], "preset": []}


def seconds(checkout: Path, ranks: int, arguments: list[str]) -> float:
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    command = [mpiexec, "-n", str(ranks), sys.executable, "-m", "bbgky_mpi", "run", "penning217"]
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        done = subprocess.run(
            [*command, *arguments], cwd=folder, env=environment, capture_output=True, text=True
        )
        taken = time.perf_counter() - started
        if done.returncode:
            sys.exit(f"{checkout}: the run failed.\n{done.stderr}")
        result = bbgky_mpi.load(Path(folder, "penning217.h5"))
    best = result.best_index()
    print(
        f"  {result.details['method']:<26} {result.trajectories:5} trajectories   "
        f"{result.squeezing_db[best]:.3f} +- {result.squeezing_db_err[best]:.3f} dB  {taken:.1f} s",
        flush=True,
    )
    return taken


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.release1")
    parser.add_argument("path", type=Path, help="a built checkout of release 1")
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--seeds", type=int, default=1, help="how many seeds to add up, from 0")
    parser.add_argument("--case", action="append", choices=CASES)
    given = parser.parse_args()
    if not (given.path / "bbgky_mpi").is_dir():
        parser.error(f"{given.path} holds no bbgky_mpi; give the root of a checkout")
    checkouts = given.path.resolve(), Path(bbgky_mpi.__file__).parents[1]
    for case in given.case or CASES:
        print(f"{case}: release 1, then this checkout")
        totals = [0.0, 0.0]
        for seed in range(given.seeds):
            arguments = [*CASES[case], "--set", f"method.seed={seed}"]
            for place, checkout in enumerate(checkouts):
                totals[place] += seconds(checkout, given.ranks, arguments)
        print(f"  {totals[1] / totals[0]:.2f} of release 1's time   target 0.5")


if __name__ == "__main__":
    main()
