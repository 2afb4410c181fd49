"""What it costs to measure the integrator's error."""

import time
from dataclasses import replace
from typing import Any

from bbgky_mpi.config import load_config
from bbgky_mpi.ensemble import reruns
from bbgky_mpi.ensemble.accumulator import Accumulator
from bbgky_mpi.models.build import build_model
from bbgky_mpi.results.ledger import Share
from bbgky_mpi.simulation.setup import settle

_ORDER_1 = {"method.order": 1, "method.estimator": "plain", "method.sampling": "1-1"}


def cost() -> None:
    """the reruns' share of each preset, from its first batch with and without them"""
    cases: list[tuple[str, dict[str, Any]]] = [
        (name, {}) for name in ("penning217", "ising100", "xx100", "tfim11")
    ]
    for name, changes in [*cases, ("penning217", _ORDER_1 | {"method.trajectories": 10_000})]:
        config = load_config(name, changes)
        model, total = build_model(config), int(config.method.trajectories)
        config, seconds = settle(config, model), []
        group = reruns.group_size(config.method, model)
        for is_on in (False, False, True):  # The first warms the caches.
            method = replace(config.method, check_integrator=is_on)
            accumulator = Accumulator(model, replace(config, method=method), Share(0, total))
            batch = min(accumulator.batch, 250 * group)
            started = time.process_time()
            accumulator.add(range(batch), lambda: None)
            seconds.append(time.process_time() - started)
        groups = reruns.is_rerun(range(total), group).sum() / group
        share = groups * (seconds[2] - seconds[1]) / (total * seconds[1] / batch)
        print(f"{name}, order {method.order}, {total:,} trajectories: {100 * share:.1f}%")
