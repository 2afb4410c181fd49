"""How long each laboratory's preset is right, on a version of it that `exact` can solve.

    python -m benchmarks.laboratories [--folder FOLDER] [PRESET]...

The results stay in the folder, and the same command continues from them.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

import bbgky_mpi
from bbgky_mpi.errors import log
from bbgky_mpi.results.result import Result
from benchmarks.reach import Reach, tabulate

#: What shrinks each preset, and the size of the copy that `auto` may then solve.
_SMALL: dict[str, tuple[dict[str, Any], int]] = {
    "rydberg-xy": ({"lattice.shape": [4, 4]}, 12),
    "rydberg-ising": ({"lattice.shape": [4, 4]}, 12),
    "dipolar-cloud": ({"lattice.shape": [12], "disorder.realisations": 16, "disorder.seed": 1}, 8),
    "superradiance": ({"lattice.shape": [3, 3]}, 6),
}
#: Further methods to set beside the preset's.
_RIVALS = {"superradiance": {"order 1": 1, "order 2": 2}}
_TRAJECTORIES = 2048


def compare(result: Result, exact: Result) -> dict[str, Any]:
    """It ends with the largest error of the first observable, over that one's largest value."""
    reach, (name, truth) = Reach.of(result, exact), next(iter(exact.observables.items()))
    error = np.abs(result.observables[name].value - truth.value)
    return {
        "method": result.details["method"],
        "to": exact.time[-1],
        "horizon": reach.horizon,
        "accurate_until": np.nan if result.accurate_until is None else result.accurate_until,
        "rms": reach.rms,
        "lost, %": 100 * reach.lost,
        "observable": name,
        "its error, %": 100 * np.nanmax(error) / np.abs(truth.value).max(),
    }


def measure(preset: str, folder: Path) -> list[dict[str, Any]]:
    small, copy = _SMALL[preset]

    def solve(label: str, **method: Any) -> Result:
        keys = small | {"output.pairs": True} | {f"method.{k}": v for k, v in method.items()}
        return bbgky_mpi.run(preset, folder / f"{preset}-{label}.h5", overrides=keys, resume=True)

    exact = solve("exact", kind="exact")
    results = [solve("auto", exact_sites=copy, trajectories=_TRAJECTORIES)]
    for label, order in _RIVALS.get(preset, {}).items():
        results.append(solve(label, kind="bbgky", order=order, trajectories=_TRAJECTORIES))
    return [{"preset": preset, "sites": exact.model.sites} | compare(r, exact) for r in results]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.laboratories", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="PRESET", help=", ".join(_SMALL))
    parser.add_argument("--folder", type=Path, default=Path("reach"), help="default: reach")
    options = parser.parse_args()
    if unknown := set(options.names) - {*_SMALL}:
        parser.error(f"no preset {', '.join(unknown)}; choose from {', '.join(_SMALL)}")
    options.folder.mkdir(parents=True, exist_ok=True)
    log.setLevel("ERROR")
    print(tabulate([r for name in options.names or _SMALL for r in measure(name, options.folder)]))


if __name__ == "__main__":
    main()
