"""One number for each site and time, and the averaging that fits a large lattice on a page."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.model import AXES
from bbgky_mpi.models.realisations import realise
from bbgky_mpi.plots.canvas import Colored
from bbgky_mpi.results.observables import realisations_in
from bbgky_mpi.results.populations import site_populations
from bbgky_mpi.results.result import Result

#: No picture has more cells than this along one direction.
MOST_CELLS = 512
#: Coordinates that differ by less than this fraction of their range are the same.
_SAME_LEVEL = 1e-8
#: A colour scale spans at least this, so that rounding noise is not drawn as structure.
_SMALLEST_SCALE = 1e-9
#: The default component is chosen from about so many of the times.
_TIMES_COMPARED = 8


@dataclass(frozen=True, eq=False)
class SiteValues:
    """Values (T, N) and their errors, if known. `occupied` (N) is False where there is never a
    spin, and `positions` is None unless each site has a place of its own."""

    values: Floats
    errors: Floats | None
    label: str
    occupied: np.ndarray
    positions: Floats | None

    @classmethod
    def of(cls, result: Result, component: str | None = None) -> "SiteValues":
        """`component` is x, y or z, or n for the upper state's population. The default is n for
        Rydberg atoms, and otherwise the one that differs most between the sites."""
        if (spins := result.site_spin) is None:
            raise InputError(
                "This result holds no site spins. Run it again with output.sites = true."
            )
        model, positions = result.model, _positions(result)
        occupied: np.ndarray = np.ones(model.sites, bool)
        if model.occupied_sites < model.sites:
            occupied = np.asarray(spins.any(axis=(0, 2)))
        component = (
            component or ("n" if model.is_rydberg else _liveliest(result, occupied))
        ).lower()
        if component == "n":
            values, errors = site_populations(result)
            assert values is not None
            return cls(values, errors, r"population $\langle n_i \rangle$", occupied, positions)
        if component not in tuple(AXES):
            raise InputError(f'--spin: there is no component "{component}". Choose x, y, z or n.')
        m = AXES.index(component)
        errors = None if result.site_spin_err is None else result.site_spin_err[..., m]
        symbol = r"\sigma" if model.spin == 0.5 else "s"
        label = rf"$\langle {symbol}_i^{component} \rangle$"
        return cls(spins[..., m], errors, label, occupied, positions)

    def averaging(self, cell: Ints, cells: int) -> "Averaging":
        """`cell` (N) is that of each site, or -1 to leave it out."""
        sites = np.flatnonzero(self.occupied & (cell >= 0))
        counts = np.bincount(cell[sites], minlength=cells)
        entries = (1 / counts[cell[sites]], (cell[sites], sites))
        return Averaging(scipy.sparse.csr_array(entries, (cells, len(cell))), counts)


@dataclass(frozen=True, eq=False)
class Averaging:
    """From a number for each site to the mean in each cell, which is NaN for an empty cell."""

    weights: "scipy.sparse.csr_array"
    counts: Ints

    def __call__(self, values: Floats) -> Floats:
        return np.where(self.counts > 0, self.weights @ values, np.nan)


def site_label(result: Result) -> str:
    disorder = result.model.disorder
    return "site $i$, in the order of $x$" if disorder and disorder.cloud else "site $i$"


def _positions(result: Result) -> Floats | None:
    """A cloud's are those of its one realisation. Over several, a site has no place."""
    model = result.model
    if not (model.disorder and model.disorder.cloud):
        return model.positions
    if realisations_in(result) > 1 or model.disorder.realisations > 1:
        return None
    return realise(model.with_term(replace(model.disorder, vacancies=0)), 0)[0].positions


def _liveliest(result: Result, occupied: np.ndarray) -> str:
    """By the variance over the sites, less that of the noise. The variance in time breaks ties."""
    assert result.site_spin is not None
    usable = max(1, int(np.count_nonzero(result.time <= result.usable_until)))
    times = slice(0, usable, max(1, usable // _TIMES_COMPARED))
    spins = np.nan_to_num(result.site_spin[times][:, occupied])
    if not spins.size:
        return "z"
    spread = spins.var(axis=1).mean(axis=0)
    if result.site_spin_err is not None:
        noise = np.square(np.nan_to_num(result.site_spin_err[times])).mean(axis=(0, 1))
        spread = np.maximum(spread - 2 * noise, 0)
    return AXES[int(np.argmax(spread + 1e-3 * spins.mean(axis=1).var(axis=0)))]


def levels(coordinate: Floats) -> tuple[Floats, Ints]:
    """The distinct values of a coordinate in ascending order, and the one that each site has."""
    scaled = (coordinate - coordinate.min()) / (np.ptp(coordinate) or 1.0)
    _, first, level = np.unique(np.rint(scaled / _SAME_LEVEL), True, True)
    return coordinate[first], level


def bins(coordinate: Floats, most: int) -> tuple[Floats, Ints]:
    """The centres of at most so many bins, and each site's bin. Evenly spaced rows stay whole."""
    centres, level = levels(coordinate)
    if len(centres) <= most:
        return centres, level
    gaps = np.diff(centres)
    if gaps.max() < 3 * gaps.min():
        rows = -(-len(centres) // most)
        group = np.arange(len(centres)) // rows
        return np.bincount(group, centres) / np.bincount(group), level // rows
    width = np.ptp(centres) / most
    cell = np.minimum((coordinate - centres[0]) / width, most - 1).astype(np.int64)
    return centres[0] + width * (np.arange(most) + 0.5), cell


def value_range(values: Floats, result: Result) -> tuple[float, float]:
    """The least and the largest of `values` (T, ...) over the times that can be used."""
    usable = values[: max(1, int(np.count_nonzero(result.time <= result.usable_until)))]
    usable = usable[np.isfinite(usable)]
    low, high = (float(usable.min()), float(usable.max())) if usable.size else (0.0, 0.0)
    return (low, high) if high - low > _SMALLEST_SCALE else (low - 0.05, high + 0.05)


def set_colors(drawn: Colored, low: float, high: float) -> None:
    """Red and blue about a white zero if the values take both signs, and otherwise one ramp."""
    scale = max(-low, high)
    if min(-low, high) > 0.05 * scale:
        drawn.set_cmap("RdBu_r")
        drawn.set_clim(-scale, scale)
    else:
        drawn.set_cmap("viridis")
        drawn.set_clim(low, high)
