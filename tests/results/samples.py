"""Results with known contents, made without running an ensemble."""

from dataclasses import replace

import numpy as np
from support import make_model

from bbgky_mpi.references import exact
from bbgky_mpi.results.result import Result
from bbgky_mpi.results.squeezing import squeezing_db


def sampled_result(sites=4, positions=None, **changes):
    """1000 trajectories; the squeezing is best at t = 0.2 within the trusted range, t <= 0.3."""
    rng = np.random.default_rng(0)
    along_x = np.tile([1.0, 0, 0], (sites, 1))
    site_spin = rng.uniform(-0.5, 0.5, (6, sites, 3))
    covariance = rng.normal(size=(6, 3, 3))
    result = Result(
        time=np.arange(6) / 10,
        spin=site_spin.sum(axis=1),
        spin_err=rng.uniform(0.01, 0.02, (6, 3)),
        covariance=covariance + covariance.swapaxes(1, 2),
        covariance_err=rng.uniform(0.1, 0.2, (6, 3, 3)),
        squeezing_db=np.array([0.0, -2.0, -3.14159, -1.0, -9.0, np.nan]),
        squeezing_db_err=np.array([0.0, 0.05, 0.0271, 0.1, 2.0, np.nan]),
        site_spin=site_spin,
        alive=np.array([1000, 1000, 1000, 998, 900, 750]),
        trajectories=1000,
        trusted_until=0.3,
        run_file="",
        model=make_model((None, None, 1 - np.eye(sites)), along_x, along_x, positions),
        details={"method": "order 2, all", "kernel": "avx2", "planned_trajectories": 1000},
    )
    return replace(result, **changes)


def unsampled_result(**changes):
    fields = {
        "spin_err": np.zeros((6, 3)),
        "covariance_err": np.zeros((6, 3, 3)),
        "squeezing_db_err": np.zeros(6),
        "alive": np.ones(6, int),
        "trajectories": 1,
        "trusted_until": 0.5,
        "details": {"method": "exact"},
    }
    return sampled_result(**(fields | changes))


def solved_result(model, times, **changes):
    """The exact solution of a small model, with pairs at every time."""
    found = exact.evolve(model, times, range(len(times)))
    spin = found.site_spin.sum(axis=1)
    return unsampled_result(
        time=times,
        spin=spin,
        spin_err=0 * spin,
        covariance=found.covariance,
        covariance_err=0 * found.covariance,
        squeezing_db=squeezing_db(spin, found.covariance, model.full_length),
        squeezing_db_err=0 * times,
        site_spin=found.site_spin,
        alive=np.ones(len(times), int),
        pair=found.pair,
        pair_time=times,
        trusted_until=times[-1],
        model=model,
        **changes,
    )


def lost_result():
    """One trajectory, so no errors, and it diverges before the first output time."""
    blanks = {
        name: np.full_like(getattr(sampled_result(), name), np.nan)
        for stem in ("spin", "covariance", "squeezing_db")
        for name in (stem, f"{stem}_err")
    }
    return sampled_result(**blanks, alive=np.zeros(6, int), trajectories=1, trusted_until=-1.0)
