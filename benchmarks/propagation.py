"""`auto` beside Pauli propagation, which needs the extra `monoprop`."""

import os
import time
from collections.abc import Callable
from functools import partial

import numpy as np

import bbgky_mpi
from bbgky_mpi.arrays import Floats
from bbgky_mpi.models.model import Model
from benchmarks.suite import SIX_BY_SIX, SIX_BY_SIX_SPIN, TUNING, Tables

#: monoprop starts from +z, so x, y and z go by these names there.
_LETTERS = "ZXY"
#: Coefficients below these are dropped.
_THRESHOLDS = (1e-3, 3e-4, 1e-4)


def _propagate(
    model: Model, times: Floats, steps: int, threshold: float, sites: dict[int, float]
) -> Floats:
    """<S^x>/N from +x, by `steps` symmetric Trotter steps between the evenly spaced times. `sites`
    has one site of each kind that symmetry leaves, with its share of all."""
    os.environ.setdefault("monoprop_NUM_THREADS", "1")
    from monoprop import Circuit, ExpGate, Pauli, PauliOperator, PauliPropagator

    layers = [
        {Pauli(2 * letter, (int(i), int(k))): j[i, k] for i, k in np.argwhere(np.triu(j))}
        | {Pauli(letter, int(i)): h[i] for i in np.flatnonzero(h)}
        for letter, j, h in zip(_LETTERS, model.dense_couplings(), model.field.T, strict=True)
    ]
    first, second = (ExpGate(PauliOperator(terms, model.sites)) for terms in layers if terms)
    step = times[1] / steps
    circuit = Circuit(
        gates=[first, *[second, first] * steps],
        system_size=model.sites,
        parameters=[step / 2, *[step] * (2 * steps - 1), step / 2],
    )
    spin = PauliOperator({Pauli("Z", site): share for site, share in sites.items()}, model.sites)
    propagator = PauliPropagator(spin, [], cutoff=model.sites, lower_atol=threshold)
    values = [1.0]
    for _ in times[1:]:
        propagator.propagate(circuit)
        values.append(propagator.expectation_value())
    return np.array(values)


def _compare(
    tables: Tables, truth: Floats, exact_sites: int, steps: int, sites: dict[int, float]
) -> None:
    def row(name: str, solve: Callable[[], Floats]) -> None:
        started = time.process_time()
        error = np.abs(solve() - truth).max()
        print(f"  {name:<28} {time.process_time() - started:6.1f} s   {error:.4f}", flush=True)

    results = []

    def sample(**method: object) -> Floats:
        results.append(result := bbgky_mpi.run(tables | {"method": method}))
        return result.spin[:, 0] / result.model.sites

    row("order 1", partial(sample, order=1))
    row("auto", partial(sample, kind="auto", exact_sites=exact_sites, trajectories=1000))
    auto = results[-1]
    print(f"    of which the run, {auto.details['method']}: {auto.details['seconds']:.1f} s")
    for threshold in _THRESHOLDS:
        solve = partial(_propagate, auto.model, auto.time, steps, threshold, sites)
        row(f"monoprop, threshold {threshold:g}", solve)


def pauli() -> None:
    """one core's time, and the largest error in <S^x>/N"""
    print("6 x 6 Ising at the critical field, to t = 1.5")
    _compare(SIX_BY_SIX, SIX_BY_SIX_SPIN, 20, 4, {0: 1.0})
    print("4 x 4 dipolar XY, to t = 3")
    xy = TUNING["xy"] | {"time": {"stop": 3, "points": 16}}
    exact = bbgky_mpi.run(xy | {"method": {"kind": "exact"}})
    _compare(xy, exact.spin[:, 0] / 16, 12, 2, {0: 0.25, 1: 0.5, 5: 0.25})
