"""All the observables of a run, with their sums side by side."""

import functools
import importlib
import pkgutil
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import accumulate, pairwise
from pathlib import Path

import numpy as np

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.config.messages import blame, shown, suggest
from bbgky_mpi.config.observables import SQUEEZING, SUFFIXES, ObservableKeys
from bbgky_mpi.config.values import fold
from bbgky_mpi.errors import InputError, log
from bbgky_mpi.models.model import Model
from bbgky_mpi.models.realisations import realise
from bbgky_mpi.models.terms.observed import Definition, Observed
from bbgky_mpi.observables.observable import Observable, Part, Sample, ratio
from bbgky_mpi.results.cautions import NEGLIGIBLE_SHIFT
from bbgky_mpi.results.jackknife import jackknife_variance
from bbgky_mpi.results.measured import POPULATION
from bbgky_mpi.results.series import Series
from bbgky_mpi.trajectories.readout import Readout, SiteSum

#: The numbers of the jackknife's replicas that are held at once.
_AT_ONCE = 2**21


@functools.cache
def observable_kinds() -> dict[str, type[Observable]]:
    """Every kind in this folder."""
    for module in pkgutil.iter_modules([str(Path(__file__).parent)], f"{__package__}."):
        importlib.import_module(module.name)
    return {kind.kind: kind for kind in Observable.__subclasses__()}


class Meter:
    """How to find the sums of all observables in one realisation."""

    def __init__(self, parts: list[Part], width: int) -> None:
        self._parts, self._width = parts, width
        columns = [part.column for part in parts if part.column is not None]
        self.readout = Readout(tuple(dict.fromkeys(columns)))
        self._places = dict(zip(self.readout.columns, self.readout.slices, strict=True))

    def sums(self, readings: Floats, weights: Floats) -> Floats:
        """(..., T, width), from sums (..., T, readout.size) over states whose weights add up to
        `weights` (..., T)."""
        sums = np.zeros((*readings.shape[:-1], self._width))
        for part in self._parts:
            if part.column is None:
                sums[..., part.into] += weights[..., None] * part.factor
                continue
            values = readings[..., self._places[part.column]]
            if part.transform is not None:
                values = part.transform(values)
            if np.any(part.factor != 1):
                values = values * np.reshape(part.factor, (-1, 1))
            sums[..., part.into] += values
        return sums


class ObservableSet:
    """Those that the model lists, and then those that it implies. It is false if there are none."""

    def __init__(self, model: Model, times: Floats) -> None:
        self._model, self._times = model, times
        self._members: dict[str, Observable] = {}
        term, kinds = model.find(Observed), observable_kinds()
        self._definitions = list(term.definitions if term else ())
        for kind in kinds.values():
            if name := kind.implied(model):
                self._refuse_name(name)
                self._definitions.append(Definition(ObservableKeys(name=name, kind=kind.kind)))
        for number, definition in enumerate(self._definitions, 1):
            with blame(f"observable.{number}"):
                self._members[definition.name] = kinds[definition.keys.kind](definition, model)
        ends = list(accumulate((o.width for o in self._members.values()), initial=0))
        self._slices = [slice(start, end) for start, end in pairwise(ends)]
        #: How many sums they take in all.
        self.width = ends[-1]

    def __bool__(self) -> bool:
        return bool(self._members)

    def check(self, targets: list[str]) -> None:
        """Raise InputError unless each can be measured, and method.target_error names only them."""
        if self:
            self.first_meter()
        for number, observable in enumerate(self._members.values(), 1):
            if notice := observable.notice():
                log.warning(f"observable.{number}: {notice}")
        known = [SQUEEZING, *[POPULATION] * self._model.is_rydberg, *self._members]
        for name in targets:
            if fold(name) not in map(fold, known):
                raise InputError(
                    f"method.target_error: no observable is named {shown(name)}. "
                    + suggest(name, known)
                )

    def meter(self, model: Model, occupied: Ints, half_turn: int | None = None) -> Meter:
        """For a realisation. What a half turn about that axis reverses is left at zero."""
        sample, parts = Sample(model, occupied, self._times), []
        for number, (_, observable, place) in enumerate(self._each(), 1):
            with blame(f"observable.{number}"):
                for part in observable.parts(sample):
                    into = range(place.start, place.stop)[part.into]
                    if half_turn is None or _is_even(part, half_turn):
                        parts.append(replace(part, into=slice(into.start, into.stop)))
        return Meter(parts, self.width)

    def counters(self) -> Ints:
        """As `Observable.counters`, for all the sums."""
        each = ((observable.counters(), place.start) for _, observable, place in self._each())
        return np.concatenate([np.where(own < 0, -1, own + start) for own, start in each])

    def first_meter(self) -> Meter:
        return self.meter(*realise(self._model, 0))

    def series(
        self, sums: Floats, weights: Floats, error: float | None = None
    ) -> dict[str, Series]:
        """From the sums (G, T, width) of independent groups, and their weights (G, T). An `error`
        takes the place of the jackknife's."""
        found = {}
        for name, observable, place in self._each():
            values, errors = [], []
            for value, replicas in _estimates(observable, sums[..., place], weights, error is None):
                values.append(value)
                errors.append(np.sqrt(jackknife_variance(replicas)) if error is None else value * 0)
            value = np.concatenate(values)
            found[name] = Series(
                value,
                np.where(np.isnan(value), np.nan, np.concatenate(errors) + (error or 0)),
                kind=observable.kind,
                description=observable.description,
                axis=observable.axis,
                coordinates=observable.coordinates,
                shape=observable.shape,
            )
        return found

    def with_integrator_errors(
        self, series: Mapping[str, Series], sums: Floats, weights: Floats, shifts: Floats
    ) -> dict[str, Series]:
        """`shifts` (T, width) are those of the mean sums. What is negligible becomes zero."""
        sample, found = Sample(*realise(self._model, 0), self._times), {}
        tight = ratio(sums.sum(axis=0), weights.sum(axis=0)[:, None]) - shifts
        for name, observable, place in self._each():
            error = series[name].value - observable.finish(tight[:, place])
            error[np.abs(error) < NEGLIGIBLE_SHIFT * observable.scale(sample)] = 0
            found[name] = replace(series[name], integrator_error=error)
        return found

    def gaps(self, *methods: tuple[Floats, Floats]) -> dict[str, tuple[Floats, Floats]]:
        """The difference between two methods and its variance, from their sums and weights, whose
        groups hold the same trajectories."""
        found = {}
        for name, observable, place in self._each():
            both = [_estimates(observable, s[..., place], w, True) for s, w in methods]
            pieces = [
                (a - b, jackknife_variance(r - q)) for (a, r), (b, q) in zip(*both, strict=True)
            ]
            gap, variance = map(np.concatenate, zip(*pieces, strict=True))
            found[name] = gap, variance
        return found

    def truncation_errors(
        self, series: Mapping[str, Series], distance: Floats, local: Floats | None
    ) -> dict[str, Floats]:
        """`local` is that of a `Forecast`."""
        sample = Sample(*realise(self._model, 0), self._times)
        return {
            name: observable.truncation_error(
                series[name].value,
                series[name].error,
                observable.moment_error(distance, local),
                sample,
            )
            for name, observable, _ in self._each()
        }

    def _each(self) -> Iterator[tuple[str, Observable, slice]]:
        return zip(self._members, self._members.values(), self._slices, strict=True)

    def _refuse_name(self, implied: str) -> None:
        for number, definition in enumerate(self._definitions, 1):
            if fold(definition.name) in (implied, *(implied + suffix for suffix in SUFFIXES)):
                raise InputError(
                    f"observable.{number}.name: this model reports its own {implied}; "
                    "choose another"
                )


def _is_even(part: Part, axis: int) -> bool:
    if part.column is None:
        return True
    if isinstance(part.column, SiteSum):
        return part.column.m == axis
    return (part.column.m == axis) == (part.column.n == axis)


def _estimates(
    observable: Observable, sums: Floats, weights: Floats, with_replicas: bool
) -> Iterator[tuple[Floats, Floats]]:
    """Its value, and that with each group left out in turn, for a few times after another."""
    step = max(1, _AT_ONCE // (max(len(sums), 1) * observable.width))
    for start in range(0, sums.shape[1], step):
        part, weight = sums[:, start : start + step], weights[:, start : start + step, None]
        totals, counts = part.sum(axis=0, keepdims=True), weight.sum(axis=0, keepdims=True)
        if with_replicas:
            totals = np.concatenate([totals, totals - part])
            counts = np.concatenate([counts, counts - weight])
        found = observable.finish(totals / np.where(counts > 0, counts, np.nan))
        yield found[0], found[1:]
