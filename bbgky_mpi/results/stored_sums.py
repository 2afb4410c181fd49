"""The sums in a checkpoint. The large ones are derived from the result, or shortened.

Whatever decides a mean is kept to rounding. What decides only an error bar keeps fewer digits.
"""

import numpy as np

from bbgky_mpi import hdf5
from bbgky_mpi.arrays import Floats
from bbgky_mpi.results.checkpoint import Checkpoint, Sums
from bbgky_mpi.results.jackknife import effective_counts
from bbgky_mpi.results.result import Result

#: Sums by group beyond so many numbers keep their totals, and their scatter in these types.
_SCATTER_TYPES = ((2**21, np.int8), (2**19, np.int16))
_STEP_BITS = 17
_BY_GROUP = ("observed", "observed_excess", "site_groups")


def write_sums(group: hdf5.Group, checkpoint: Checkpoint, result: Result) -> None:
    sums = checkpoint.sums
    names = [name for name in sums if name not in _derived(checkpoint, result)]
    group.attrs["sums"] = names
    for name in names:
        kind = next((kind for least, kind in _SCATTER_TYPES if sums[name].size > least), None)
        if kind is not None and name.removeprefix("second_") in _BY_GROUP:
            _write_scatter(
                group.create_group(f"sums/{name}"), sums[name], _shares(sums, name), kind
            )
        else:
            hdf5.store(group, f"sums/{name}", sums[name])


def _derived(checkpoint: Checkpoint, result: Result) -> tuple[str, ...]:
    """The largest sums by far. Plain averages and their errors give them back."""
    if "excess" in checkpoint.sums:
        return () if result.site_spin_err is not None else ("site_squares",)
    if result.site_spin_err is not None and "site_groups" in checkpoint.sums:
        return "sites", "pairs"
    return "sites", "pairs", "site_squares"


def read_sums(group: hdf5.Group, names: list[str], result: Result) -> Sums:
    stored = {name: group["sums"][name] for name in names}
    sums = {name: found[()] for name, found in stored.items() if isinstance(found, hdf5.Dataset)}
    for name in stored.keys() - sums.keys():
        sums[name] = _read_scatter(stored[name], _shares(sums, name))
    weights = sums["alive"].sum(axis=0)
    if result.site_spin is not None and "sites" not in sums:
        sums["sites"] = _weighted(result.site_spin, weights)
    if result.pair is not None and result.pair_time is not None and "pairs" not in sums:
        sums["pairs"] = _weighted(result.pair, weights[np.isin(result.time, result.pair_time)])
    if result.site_spin_err is not None and "site_squares" not in sums:
        assert result.site_spin is not None
        counts = effective_counts(weights, sums["site_weight_squares"])
        squares = _weighted(np.square(result.site_spin_err), counts - 1)
        squares += np.square(result.site_spin)
        sums["site_squares"] = _weighted(squares, weights)
    return sums


def _weighted(means: Floats, weights: Floats) -> Floats:
    sums = np.nan_to_num(means)
    sums *= weights.reshape(-1, *[1] * (means.ndim - 1))
    return sums


def _shares(sums: Sums, name: str) -> Floats:
    """Each group's part of the weight at each time, (G, T). The excess is of all that started."""
    alive = sums[name.removesuffix("_excess") + "_alive"]
    if name.endswith("_excess"):
        alive = np.broadcast_to(alive[:, :1], alive.shape)
    total = alive.sum(axis=0)
    return alive / np.where(total > 0, total, 1)


def _write_scatter(group: hdf5.Group, sums: Floats, shares: Floats, kind: type) -> None:
    total, used = sums.sum(axis=0), np.flatnonzero(shares.any(axis=1))
    scatter, step = np.zeros((len(used), *total.shape), kind), np.zeros(total.shape)
    for time, share in enumerate(shares[used].T):
        deviations = sums[used, time] - np.multiply.outer(share, total[time])
        least = np.abs(deviations).max(axis=0, initial=0) / (np.iinfo(kind).max - 1)
        step[time] = with_bits(least, _STEP_BITS)
        scatter[:, time] = np.rint(deviations / np.where(step[time] > 0, step[time], np.inf))
    hdf5.store(group, "total", total)
    hdf5.store(group, "scatter", scatter)
    hdf5.store_large(group, "step", step, compress=True)


def with_bits(values: Floats, bits: int) -> Floats:
    """Rounded to so many significant bits, after which they compress well."""
    fractions, exponents = np.frexp(values)
    fractions *= 2.0**bits
    return np.ldexp(np.rint(fractions, out=fractions), exponents - bits, out=fractions)


def _read_scatter(group: hdf5.Group, shares: Floats) -> Floats:
    total, used = group["total"][()], np.flatnonzero(shares.any(axis=1))
    sums = np.zeros((len(shares), *total.shape))
    sums[used] = group["scatter"][()]
    sums *= group["step"][()]
    rest = total - sums.sum(axis=0)
    for row in used:
        sums[row] += (shares[row] * rest.T).T
    return sums
