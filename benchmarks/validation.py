"""The method's errors against exact results: `python -m benchmarks.validation [SECTION]...`.

Everything is seeded, and runs in one process. docs/validation.md states the figures.
"""

import argparse
import logging
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import bbgky_mpi
from bbgky_mpi import Result, plots
from bbgky_mpi.calibration import deviation, trials
from bbgky_mpi.calibration.budget import plan_check
from bbgky_mpi.calibration.convergence import TOLERANCE, converge
from bbgky_mpi.calibration.report import format_estimate, format_scores
from bbgky_mpi.calibration.scores import score
from bbgky_mpi.calibration.small_model import mean_coupling
from bbgky_mpi.config import Config, load_config
from bbgky_mpi.errors import log
from bbgky_mpi.models.build import build_model
from bbgky_mpi.parallel import MPI_VARIABLE, Team
from bbgky_mpi.results.summary import format_measurement, format_table
from bbgky_mpi.simulation.memory import available_memory

Settings = dict[str, Any]

_ISING: Settings = {"couplings": {"alpha": 0.5}, "field": {"h": [1, 0, 0]}}
_EXACT = {"method.kind": "exact"}
_LAB = "penning217-lab"


def _xx(j: float) -> Settings:
    return {"couplings": {"alpha": 3, "j": [j, j, 0]}}


def _chain(sites: int, stop: float, points: int = 49, spin: float = 0.5) -> Settings:
    return {"lattice": {"shape": [sites], "spin": spin}, "time": {"stop": stop, "points": points}}


def chains() -> None:
    """orders 1, 2 and 3, and the convergence check, on the paper's chains of 11 spins"""
    for name, settings, sampling in (
        ("Ising", _chain(11, 0.6) | _ISING, "all"),
        ("XX", _chain(11, 2.0) | _xx(0.5), "0-1"),
    ):
        samples = {1: ("1-1", 65_536), 2: (sampling, 32_768), 3: (sampling, 8192)}
        exact, results = _score_orders(name, settings, samples)
        _judge_check(load_config(settings), sampling, results[2], exact)


def five_spins() -> None:
    """the largest error in C^mn/N^2 at t = 0.3, summed over all phase points"""
    rows = [["model", "order", "sampling", "error"]]
    for name, model in (("Ising", _ISING), ("XX", _xx(1))):
        settings = _chain(5, 0.3, 2) | model
        exact = bbgky_mpi.run(settings, overrides=_EXACT)
        for order in (1, 2, 3):
            sampling = "0-1" if order > 1 else "1-1"
            method = {"order": order, "sampling": sampling, "diagonal": "exact"}
            result = bbgky_mpi.run(settings | {"method": method | {"trajectories": "enumerate"}})
            error = np.abs(result.covariance - exact.covariance).max() / exact.model.sites**2
            rows.append([name, str(order), sampling, f"{error:.3g}"])
    print(format_table(rows))


def decoherence() -> None:
    """the preset penning217-lab against `analytic`; draws decoherence.png"""
    first = {"method.order": 1, "method.trajectories": 50_000, "method.estimator": "plain"}
    noisy = first | {"method.noise": True}
    changes: dict[str, Settings] = {"order 1": first, "order 1, noise": noisy, "order 2": {}}
    results = {name: bbgky_mpi.run(_LAB, overrides=change) for name, change in changes.items()}
    exact = bbgky_mpi.run(_LAB, overrides={"method.kind": "analytic"})
    best, length = exact.best_index(), exact.model.full_length
    assert best is not None
    rows = [["time (ms)", "quantity", "analytic", *(f"{name} less that" for name in results)]]
    for k in (best, len(exact.time) - 1):
        for label, name, index, scale in (
            ("squeezing (dB)", "squeezing_db", (k,), 1.0),
            ("<S^x>/N", "spin", (k, 0), length),
            ("C^yy/N^2", "covariance", (k, 1, 1), length**2),
        ):
            true = getattr(exact, name)[index] / scale
            errors = [
                format_measurement(
                    getattr(result, name)[index] / scale - true,
                    getattr(result, f"{name}_err")[index] / scale,
                    4,
                )
                for result in results.values()
            ]
            rows.append([f"{1e3 * exact.time[k]:g}", label, f"{true:.4g}", *errors])
    print(format_table(rows))
    for name, result in results.items():
        print(
            f"{name}: {result.trajectories:,} trajectories in {result.details['seconds']:.0f} s, "
            f"{result.trajectories - result.alive[-1]} lost; {_largest_gaps(result, exact)}"
        )
    few = {"method.trajectories": 8, "method.estimator": "plain"}
    tight = {"method.integrator": "dop853", "method.precision": "double", "method.rtol": 1e-7}
    stepped, converged = (bbgky_mpi.run(_LAB, overrides=few | change) for change in ({}, tight))
    print(f"The preset's steps against DOP853's, same points: {_largest_gaps(stepped, converged)}")
    curves = results | {"analytic": exact}
    figure = plots.plot_results(list(curves.values()), list(curves), ["squeezing", "contrast"])
    plots.save(figure, "decoherence.png")


def spin1() -> None:
    """orders 1 and 2 on six sites of spin 1"""
    samples = dict.fromkeys((1, 2), ("1-1", 32_768))
    anisotropic = _xx(0.5) | {"field": {"anisotropy": 1.0}}
    _score_orders("Ising", _chain(6, 0.4, spin=1) | _ISING, samples)
    _score_orders("XX with D = 1", _chain(6, 1.0, spin=1) | anisotropic, samples)


def dimers() -> None:
    """the largest error in <s_i^m s_j^n> from three singlets, summed over all phase points"""
    settings = _chain(6, 0.4) | {
        "couplings": {"alpha": 3, "j": [1, 1, 0.5]},
        "initial": {"bloch": "singlet_dimers"},
        "time": {"values": [0, 0.025, 0.05, 0.1, 0.2]},
        "output": {"pairs": True},
    }
    exact = bbgky_mpi.run(settings, overrides=_EXACT)
    assert exact.pair is not None
    columns = {"exact change": exact.pair - exact.pair[0]}
    for sampling in ("1-1", "none"):
        for order in (2, 3):
            method = {"order": order, "sampling": sampling, "trajectories": "enumerate"}
            stepping = {"integrator": "rk4", "step": 0.025, "precision": "single"}
            pair = bbgky_mpi.run(settings | {"method": method | stepping}).pair
            assert pair is not None
            columns[f"order {order}, {sampling}"] = pair - exact.pair
    rows = [
        [f"{time:g}", *(f"{np.abs(column[k]).max():.2g}" for column in columns.values())]
        for k, time in enumerate(exact.time)
    ]
    print(format_table([["time", *columns], *rows[1:]]))


def _score_orders(
    name: str, settings: Settings, samples: Mapping[int, tuple[str, int]]
) -> tuple[Result, dict[int, Result]]:
    """Print each order's score, as `calibrate` defines it, while all are trusted."""
    config, exact = load_config(settings), bbgky_mpi.run(settings, overrides=_EXACT)
    found = []
    for order, (sampling, total) in samples.items():
        method = replace(trials.QUICK, order=order, sampling=sampling, trajectories=total)
        method = replace(method, diagonal="exact" if order > 1 else "sampled")
        parts = trials.across_realisations(total, 1)
        found += trials.run_trials(Team(), exact.model, [replace(config, method=method)], parts)
    until = min(trial.result.trusted_until for trial in found)
    squeezing_until = min(until, deviation.before_spikes(exact))
    scores = tuple(score(trial, exact, until, squeezing_until) for trial in found)
    print(f"\n{name}: error to t = {until:.3g}, squeezing to t = {squeezing_until:.3g}")
    print(format_scores(scores, mean_coupling(exact.model)))
    return exact, {each.order: each.result for each in scores}


def _judge_check(config: Config, sampling: str, second: Result, exact: Result) -> None:
    """Print the default convergence check beside the true error of order 2."""
    plan = plan_check(build_model(config), config, [available_memory()], None, None)
    check = converge(Team(), plan, sampling)
    assert np.array_equal(check.second.time, exact.time)
    distance, squeezing = (
        deviation.distance(second, exact),
        second.squeezing_db - exact.squeezing_db,
    )
    rows = [["time", "distance: check", "true", "squeezing (dB): check", "true"]]
    rows += [
        [
            f"{exact.time[k]:.3g}",
            format_measurement(check.distance[k], check.distance_err[k], 4),
            f"{distance[k]:.4f}",
            format_measurement(check.squeezing_db[k], check.squeezing_db_err[k], 3),
            format_measurement(squeezing[k], second.squeezing_db_err[k], 3),
        ]
        for k in range(8, len(check.time), 8)
    ]
    moments_part = deviation.time_within(exact.time, distance, 0 * distance, TOLERANCE)
    partings = check.moments_part, moments_part, check.squeezing_parts, deviation.tau(second, exact)
    rows.append(["parts at", *map(format_estimate, partings)])
    print(f"The check, with {plan.trajectories:,} points, to t = {check.time[-1]:.3g}")
    print(format_table(rows))


def _largest_gaps(result: Result, other: Result) -> str:
    squeezing = np.abs(result.squeezing_db - other.squeezing_db).max()
    return f"at most {deviation.distance(result, other).max():.2g} and {squeezing:.2g} dB apart"


def main() -> None:
    sections = {f.__name__: f for f in (chains, five_spins, decoherence, spin1, dimers)}
    parser = argparse.ArgumentParser(prog="python -m benchmarks.validation", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(sections))
    chosen = parser.parse_args().sections or list(sections)
    if unknown := set(chosen) - set(sections):
        parser.error(f"no section {', '.join(unknown)}; choose from {', '.join(sections)}")
    os.environ[MPI_VARIABLE] = "off"
    log.setLevel(logging.ERROR)
    with threadpool_limits(1, "blas"):
        for name in chosen:
            print(f"\n## {name}: {sections[name].__doc__}", flush=True)
            sections[name]()


if __name__ == "__main__":
    main()
