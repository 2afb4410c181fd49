"""What the close pairs of a cloud cost, and what softening them changes."""

import time
from typing import Any

import numpy as np

import bbgky_mpi
from bbgky_mpi.arrays import Floats
from bbgky_mpi.config import load_config
from bbgky_mpi.errors import log
from bbgky_mpi.models.build import build_model
from bbgky_mpi.models.realisations import realise
from bbgky_mpi.results.distance import horizon, numbers_of

_PRESET = "dipolar-cloud"
_QUICK = {"precision": "single", "integrator": "bs5", "rtol": 1e-4, "check_integrator": False}
_CLUSTERS = {"order": 1, "cluster": 4}
_METHODS: dict[str, dict[str, Any]] = {
    "order 1": {"order": 1},
    "order 1 on clusters of 4": _CLUSTERS,
}


def cost() -> None:
    """the time of the preset's clouds at order 1 on clusters of 4, against couplings.core"""
    changes = {f"method.{key}": value for key, value in (_QUICK | _CLUSTERS).items()}
    changes |= {"method.kind": "bbgky", "method.trajectories": 64 * 16, "observable": []}
    changes |= {"method.exact_sites": None, "disorder.realisations": 64}
    bbgky_mpi.run(_PRESET, overrides=changes | {"time.stop": 0.01})  # Warms the caches.
    seconds = {}
    for core in (None, 2, 3, 4):
        started = time.process_time()
        bbgky_mpi.run(_PRESET, overrides=changes | {"couplings.core": core})
        seconds[core] = time.process_time() - started
        print(f"core {core}: {seconds[core]:.2f} s, {seconds[None] / seconds[core]:.1f}x faster")


def accuracy(sites: int = 10, clouds: int = 32) -> None:
    """small clouds of the preset against `exact` without a core, averaged over the same clouds"""
    log.setLevel("ERROR")  # Small runs warn of their noise.
    times = load_config(_PRESET).times
    truth = _mean_numbers({"kind": "exact"}, None, sites, clouds)

    def report(label: str, method: dict[str, Any], core: float | None) -> None:
        errors = _mean_numbers(method, core, sites, clouds) - truth
        distance = np.linalg.norm(errors, axis=1)
        print(
            f"{label}, core {core}: <s^x> errs by {np.abs(errors[:, 0]).max():.3f} at most, and by "
            f"{np.abs(errors[times >= 1, 0]).max():.3f} from t = 1; largest distance "
            f"{distance.max():.3f}, horizon {horizon(times, distance, 0.05):.2f}",
            flush=True,
        )

    for core in (4, 3, 2):
        report("exact", {"kind": "exact"}, core)
    for label, method in _METHODS.items():
        report(label, _QUICK | method | {"trajectories": 128}, 2)


def _mean_numbers(method: dict[str, Any], core: float | None, sites: int, clouds: int) -> Floats:
    """The nine numbers of the distance. Each cloud runs alone, since it weighs its own bonds."""
    config = load_config(
        _PRESET, {"lattice.shape": sites, "couplings.core": core, "observable": []}
    )
    model, found = build_model(config), []
    for index in range(clouds):
        matrices = dict(zip("xyz", realise(model, index)[0].couplings, strict=True))
        settings = {
            "couplings": {"matrices": matrices},
            "method": method | ({} if "kind" in method else {"seed": index}),
            "time": {"values": config.times},
            "output": {"pairs": True},
        }
        found.append(numbers_of(bbgky_mpi.run(settings)))
    return np.mean(found, axis=0)
