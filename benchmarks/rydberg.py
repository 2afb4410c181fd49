"""How long `auto` is right on a Rydberg array of 4 x 4 atoms, against `exact`.

    python -m benchmarks.rydberg [--folder FOLDER] [CASE]...

`auto` may solve only 12 atoms exactly, so it cannot see the answer. The results stay in the folder,
and the same command continues from them.
"""

import argparse
import tomllib
from pathlib import Path
from typing import Any

import numpy as np

from bbgky_mpi.config import preset_text
from bbgky_mpi.errors import log
from bbgky_mpi.results.result import Result
from benchmarks.reach import Reach, solve, tabulate
from benchmarks.suite import Tables

_ARRAY: dict[str, Any] = {"kind": "square", "shape": [4, 4]}
_TRAJECTORIES = 2000


def _preset(name: str) -> Tables:
    tables = tomllib.loads(preset_text(name))
    tables["method"].pop("tolerance", None)
    return tables | {"lattice": tables["lattice"] | _ARRAY, "observable": []}


def _blockade(ratio: float) -> Tables:
    """Two Rabi periods on resonance, with neighbours shifted by `ratio` Rabi frequencies."""
    return {
        "lattice": _ARRAY | {"spacing": 1},
        "rydberg": {"c6_mhz": ratio, "rabi_mhz": 1},
        "time": {"stop": 2, "points": 41},
    }


#: The preparation of an antiferromagnet among the benchmarks of Pasqal's emu-mps (repository
#: pasqal-io/emulators, docs/emu_mps/benchmarks/index.md).
_SWEEP = {
    "lattice": _ARRAY | {"spacing": 1},
    "rydberg": {"c6_mhz": 1},
    "drive": [
        {"rabi_mhz": 2, "times": [0, 0.5, 2.9, 3.9], "values": [0, 1, 1, 0]},
        {"detuning_mhz": 1, "times": [0.5, 2.9], "values": [-6, 2]},
    ],
    "time": {"stop": 3.9, "points": 40},
}

CASES = {
    "rydberg-xy": _preset("rydberg-xy"),
    "rydberg-ising": _preset("rydberg-ising"),
    "sweep": _SWEEP,
    "blockade": _blockade(10),
}


def _population(result: Result) -> np.ndarray:
    return (1 + result.spin[:, 2] / result.model.sites) / 2


def _antiferromagnet(result: Result) -> float:
    """<(sum_i +-s_i^z)^2> / N^2 at the end, which is 1 for a checkerboard."""
    assert result.pair is not None
    signs = (-1.0) ** np.indices(_ARRAY["shape"]).sum(axis=0).ravel()
    return float(signs @ result.pair[-1, :, :, 2, 2] @ signs) / len(signs) ** 2


def measure(name: str, folder: Path) -> dict[str, Any]:
    tables = CASES[name]
    exact, _ = solve(tables, folder / f"{name}-exact.h5", kind="exact")
    keys = {"kind": "auto", "exact_sites": 12, "trajectories": _TRAJECTORIES}
    result, _ = solve(tables, folder / f"{name}-auto.h5", **tables.get("method", {}) | keys)
    reach = Reach.of(result, exact)
    return {
        "case": name,
        "auto chose": str(result.details["method"]),
        "to, us": exact.time[-1],
        "horizon": reach.horizon,
        "accurate_until": result.usable_until,
        "rms": reach.rms,
        "lost, %": 100 * reach.lost,
        "largest error of <n>": np.abs(_population(result) - _population(exact)).max(),
        "largest <n>": _population(exact).max(),
        "final order": _antiferromagnet(result),
        "exact's": _antiferromagnet(exact),
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.rydberg", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="CASE", help=f"default: {', '.join(CASES)}")
    parser.add_argument("--folder", type=Path, default=Path("reach"), help="default: reach")
    options = parser.parse_args()
    if unknown := set(options.names) - {*CASES}:
        parser.error(f"no case {', '.join(unknown)}; choose from {', '.join(CASES)}")
    options.folder.mkdir(parents=True, exist_ok=True)
    log.setLevel("ERROR")
    print(tabulate([measure(name, options.folder) for name in options.names or CASES]))


if __name__ == "__main__":
    main()
