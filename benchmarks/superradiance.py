"""The preset `superradiance` on 3 x 3 atoms: both orders and `auto`, against `exact`.

    python -m benchmarks.superradiance [--folder FOLDER]

`auto` may solve only 6 atoms exactly, so it cannot see the answer. The results stay in the folder,
and the same command continues from them.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

import bbgky_mpi
from bbgky_mpi.errors import log
from bbgky_mpi.results.result import Result
from benchmarks.reach import Reach, tabulate

_SMALL = {"lattice.shape": [3, 3], "output.pairs": True}
_TRAJECTORIES = 2048
_METHODS: dict[str, dict[str, Any]] = {
    "auto": {"exact_sites": 6},
    "order1": {"kind": "bbgky", "order": 1},
    "order2": {"kind": "bbgky", "order": 2},
}


def compare(result: Result, exact: Result) -> dict[str, Any]:
    reach = Reach.of(result, exact)
    emission, truth = (each.observables["emission_rate"].value for each in (result, exact))
    return {
        "method": result.details["method"],
        "horizon": reach.horizon,
        "accurate_until": np.nan if result.accurate_until is None else result.accurate_until,
        "rms": reach.rms,
        "lost, %": 100 * reach.lost,
        "emission error, % of peak": 100 * np.abs(emission - truth).max() / truth.max(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.superradiance", description=__doc__)
    parser.add_argument("--folder", type=Path, default=Path("reach"), help="default: reach")
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    log.setLevel("ERROR")

    def solve(label: str, **method: Any) -> Result:
        keys = _SMALL | {f"method.{key}": value for key, value in method.items()}
        path = folder / f"superradiance-{label}.h5"
        return bbgky_mpi.run("superradiance", path, overrides=keys, resume=True)

    exact = solve("exact", kind="exact")
    results = [solve(name, trajectories=_TRAJECTORIES, **keys) for name, keys in _METHODS.items()]
    print(tabulate([compare(result, exact) for result in results]))


if __name__ == "__main__":
    main()
