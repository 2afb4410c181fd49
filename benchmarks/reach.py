"""How far `auto` reaches, and how well it knows it, on the models of `suite`.

    python -m benchmarks.reach [--folder FOLDER] [MODEL | tuning | held-out | large]...

Each model is solved exactly, by the default, by order 1, and by `auto` with `exact_sites` four
below its size. The large models, run on request, test the band of the truncation error.
The results stay in the folder, and the same command continues from them.
"""

import argparse
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import bbgky_mpi
from bbgky_mpi.errors import log
from bbgky_mpi.results.distance import horizon, numbers_of, root_mean_square
from bbgky_mpi.results.result import Result
from bbgky_mpi.results.summary import format_table
from benchmarks.suite import HELD_OUT, LARGE, TUNING, Tables

_SETS = {"tuning": TUNING, "held-out": HELD_OUT}
_TOLERANCE = 0.05
#: The default's truncation, in the time that single precision takes.
_QUICK = {"precision": "single", "rtol": 1e-4, "check_integrator": False}


@dataclass(frozen=True)
class Reach:
    """A result beside the exact one."""

    horizon: float
    rms: float
    lost: float

    @classmethod
    def of(cls, result: Result, exact: Result) -> "Reach":
        distance = np.linalg.norm(numbers_of(result) - numbers_of(exact), axis=1)
        return cls(
            horizon(exact.time, distance, _TOLERANCE),
            root_mean_square(exact.time, distance),
            1 - result.alive[-1] / result.trajectories,
        )


def solve(tables: Tables, path: Path, **method: Any) -> tuple[Result, float]:
    """The result, and the core-seconds that it took when it was run, with any choosing."""
    started, clock = time.process_time(), path.with_suffix(".seconds")
    settings = {"output": {"pairs": True}} | tables | {"method": method}
    result = bbgky_mpi.run(settings, path, resume=True)
    if not clock.exists():
        clock.write_text(f"{time.process_time() - started:.1f}")
    return result, float(clock.read_text())


def measure(name: str, tables: Tables, folder: Path, trajectories: int) -> dict[str, Any]:
    exact, _ = solve(tables, folder / f"{name}-exact.h5", kind="exact")
    default, first = (
        Reach.of(solve(tables, folder / f"{name}-{label}.h5", **method)[0], exact)
        for label, method in (
            ("default", _QUICK | {"trajectories": 2000}),
            ("order1", _QUICK | {"order": 1, "trajectories": trajectories}),
        )
    )
    keys = {"kind": "auto", "exact_sites": exact.model.sites - 4, "trajectories": trajectories}
    result, seconds = solve(tables, folder / f"{name}-auto.h5", **keys)
    auto = Reach.of(result, exact)
    return {
        "model": name,
        "auto chose": str(result.details["method"]).removesuffix(", stratified"),
        "horizon": auto.horizon,
        "default's": default.horizon,
        "gain": auto.horizon / default.horizon,
        "rms": auto.rms,
        "over order 1's": auto.rms / first.rms,
        "lost, %": 100 * auto.lost,
        "accurate_until": result.usable_until,
        "over horizon": result.usable_until / auto.horizon,
        "core-seconds": seconds,
    }


def measure_band(name: str, folder: Path) -> dict[str, Any]:
    """For each quantity, the largest true error over the band and three standard errors."""
    tables, reference = LARGE[name]
    tables = tables | {"output": {}}
    truth, _ = solve(tables, folder / f"{name}-truth.h5", **reference)
    # The faintest transverse field keeps `auto` from the closed forms.
    faint = tables | {"field": {"h": [1e-9, 0, 0]}} if reference["kind"] == "analytic" else tables
    result, _ = solve(faint, folder / f"{name}-auto.h5", kind="auto", trajectories=400)
    row = {"model": name, "auto chose": result.details["method"], "to": result.time[-1]}
    row["accurate_until"] = result.usable_until
    for quantity in ("spin", "covariance", "squeezing_db"):
        error = np.abs(getattr(result, quantity) - getattr(truth, quantity))
        band = getattr(result, f"{quantity}_sys") + 3 * getattr(result, f"{quantity}_err")
        row[quantity] = np.nanmax(error / (band + 1e-6))
    return row


def tabulate(rows: list[dict[str, Any]]) -> str:
    cells = [[x if isinstance(x, str) else f"{x:.3g}" for x in row.values()] for row in rows]
    return format_table([list(rows[0]), *cells])


def summarize(rows: list[dict[str, Any]]) -> str:
    column = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    claimed = column["over horizon"]
    return (
        f"{tabulate(rows)}\n"
        f"Gain {np.exp(np.log(column['gain']).mean()):.2f} (geometric mean). accurate_until is at "
        f"most {claimed.max():.2f} times the horizon, and at least half of it on "
        f"{np.count_nonzero(claimed >= 0.5)} of {len(rows)}."
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.reach", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="MODEL", help="default: tuning and held-out")
    parser.add_argument("--folder", type=Path, default=Path("reach"), help="default: reach")
    parser.add_argument("--trajectories", type=int, default=4000, help="default: 4000")
    options = parser.parse_args()
    known = [*_SETS, "large", *TUNING, *HELD_OUT, *LARGE]
    if unknown := set(options.names) - {*known}:
        parser.error(f"no model {', '.join(unknown)}; choose from {', '.join(known)}")
    options.folder.mkdir(parents=True, exist_ok=True)
    log.setLevel("ERROR")
    for title, models in _SETS.items():
        rows = [
            measure(name, tables, options.folder, options.trajectories)
            for name, tables in models.items()
            if not options.names or {name, title} & {*options.names}
        ]
        if rows:
            print(f"\n## {title}\n{summarize(rows)}", flush=True)
    if large := [name for name in LARGE if {name, "large"} & {*options.names}]:
        print(f"\n## large\n{tabulate([measure_band(name, options.folder) for name in large])}")


if __name__ == "__main__":
    main()
