"""The largest errors of single spins and pairs on the copy.

The distance is made of averages over the sites, in which errors cancel and one site counts for
1/N. An observable may rest on just those sites, or weigh them so that their errors add.
"""

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.calibration.trials import LIKE_PAIRS, Trial
from bbgky_mpi.observables.observable import partners
from bbgky_mpi.results.result import Result

#: So many standard errors may be noise alone, in the largest of some hundred entries.
_NOISE = 3.5
#: The nine numbers are blind if they move less than this share of what single pairs do.
_BLIND = 0.01


def local_errors(trial: Trial, exact: Result) -> Floats:
    """(T, 2, 3): for each axis m, that of any <s_i^m>, and that of any <s_i^m s_j^m>, over their
    ranges. A site's pairs may also err together: their sum is then spread over its partners."""
    model = trial.model
    times, unit = len(trial.config.times), model.full_length / model.sites
    assert exact.site_spin is not None and exact.pair is not None
    found = np.zeros((times, 2, 3))
    sites = _beyond_noise(trial, "sites", exact.site_spin[:times])
    found[:, 0] = sites.max(axis=1) / unit
    if LIKE_PAIRS in trial.parts[0]:
        upper = np.triu_indices(model.sites, 1)
        truth = np.einsum("tijmm->tijm", exact.pair[:times])[:, *upper]
        pairs = np.zeros((times, model.sites, model.sites, 3))
        pairs[:, *upper] = _beyond_noise(trial, LIKE_PAIRS, truth)
        rows = (pairs.sum(axis=1) + pairs.sum(axis=2)).max(axis=1)
        found[:, 1] = np.maximum(pairs.max(axis=(1, 2)), rows / partners(model)) / unit**2
    return found


def is_blind(numbers: Floats, exact: Result) -> bool:
    """Whether symmetry and conservation fix the nine `numbers` while the pairs move, as when
    singlets evolve under a Heisenberg model. Any method then has a distance of zero."""
    assert exact.pair is not None
    moved = np.ptp(exact.pair, axis=0).max() / (2 * exact.model.spin) ** 2
    return bool(np.ptp(numbers, axis=0).max() < _BLIND * moved)


def _beyond_noise(trial: Trial, name: str, truth: Floats) -> Floats:
    """The errors (T, entries, 3) of a sum. Few parts tell an entry's noise poorly, so it is taken
    to be at least that of the average entry."""
    mean, variance = trial.mean_and_variance(name)
    variance = np.maximum(variance, variance.mean(axis=1, keepdims=True))
    return np.sqrt(np.maximum(np.square(mean - truth) - _NOISE**2 * variance, 0))
