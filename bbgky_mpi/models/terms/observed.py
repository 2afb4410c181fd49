"""What a run measures beside the total spin: its [[observable]] tables, with their weights.

They act on nothing. They are a term so that they are stored, compared and sent to the ranks with
the model. bbgky_mpi/observables gives them their meaning.
"""

import json
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse

from bbgky_mpi import hdf5, tables
from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.config.messages import shown
from bbgky_mpi.config.observables import NAMED_WEIGHTS, WEIGHT_KEYS, ObservableKeys
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.blueprint import Blueprint
from bbgky_mpi.models.terms.term import Quantities, Term
from bbgky_mpi.models.units import at, check_sites, present
from bbgky_mpi.operators import Dense, Operator, Sparse
from bbgky_mpi.operators.storage import read_operators, write_operators
from bbgky_mpi.tables.weights import read_pair_weights, read_site_weights


@dataclass(frozen=True, eq=False)
class Definition:
    """One observable.

    Attributes:
        keys: its table, without the keys that gave the two arrays below.
        vector: w_i, (N), if the weights are numbers. With an operator it is the diagonal w_ii.
        operator: w_ij for i != j, if they are a matrix.
    """

    keys: ObservableKeys
    vector: Floats | None = None
    operator: Operator | None = None

    @property
    def name(self) -> str:
        return self.keys.label

    @property
    def settings(self) -> dict[str, Any]:
        """The keys that are not at their defaults."""
        default = ObservableKeys()
        return {key: self.keys[key] for key in default.readers() if self.keys[key] != default[key]}

    def restrict(self, sites: Ints) -> Self:
        return replace(
            self,
            vector=None if self.vector is None else self.vector[sites],
            operator=self.operator and self.operator.restrict(sites),
        )


@dataclass(frozen=True, eq=False)
class Observed(Term):
    name: ClassVar[str] = "observables"
    remedy: ClassVar[str] = "Remove [[observable]]"
    acts: ClassVar[bool] = False

    definitions: tuple[Definition, ...]

    @classmethod
    def build(cls, blueprint: Blueprint) -> Self | None:
        definitions = []
        for number, keys in enumerate(blueprint.config.observable, 1):
            way = next((f".{key}" for key in WEIGHT_KEYS if keys[key] is not None), "")
            sites = blueprint.sites
            with at(blueprint.config, f"observable.{number}{way}"):
                definitions.append(_define(keys, sites, blueprint))
        return cls(tuple(definitions)) if definitions else None

    def arrays(self) -> Quantities:
        found: Quantities = {"the number of [[observable]]": len(self.definitions)}
        for number, definition in enumerate(self.definitions, 1):
            found[f"observable.{number}"] = json.dumps(definition.settings, ensure_ascii=False)
            for part, weights in (("sites", definition.vector), ("pairs", definition.operator)):
                if weights is not None:
                    found[f"observable.{number}, the weights of {part}"] = weights
        return found

    def rate(self, spin: float) -> float:
        return 0.0

    def keeps_half_turn(self, axis: int) -> bool:
        return True

    def restrict(self, sites: Ints) -> Self:
        """Weights that have a name keep it, and so are those of whatever model has the term."""
        return replace(self, definitions=tuple(d.restrict(sites) for d in self.definitions))

    def write(self, file: hdf5.File) -> None:
        for number, definition in enumerate(self.definitions, 1):
            group = file.create_group(f"observable_weights/{number}")
            settings = np.frombuffer(json.dumps(definition.settings).encode(), np.uint8)
            hdf5.store(group, "settings", settings)
            if definition.vector is not None:
                hdf5.store(group, "sites", definition.vector)
            if definition.operator is not None:
                write_operators(group.create_group("operators"), {"pairs": definition.operator})

    @classmethod
    def read(cls, file: hdf5.File) -> Self | None:
        if "observable_weights" not in file:
            return None
        groups = file["observable_weights"]
        return cls(tuple(_read(groups[str(number + 1)]) for number in range(len(groups))))

    def describe(self, time_unit: str) -> dict[str, str]:
        return {}


def _read(group: hdf5.Group) -> Definition:
    readers, settings = ObservableKeys.readers(), json.loads(group["settings"][()].tobytes())
    return Definition(
        ObservableKeys.of({key: readers[key](value) for key, value in settings.items()}),
        group["sites"][()] if "sites" in group else None,
        read_operators(group["operators"])["pairs"] if "operators" in group else None,
    )


def _define(keys: ObservableKeys, sites: int, blueprint: Blueprint) -> Definition:
    weights = _given_weights(keys, sites, blueprint)
    if weights is None:
        return Definition(keys)
    keys = replace(keys, weights=None, file=None, dataset=None, form="auto", sites=None)
    check_sites(weights.shape[0], sites)
    if weights.ndim == 1:
        return Definition(keys, weights)
    if sparse.issparse(weights):
        diagonal = weights.diagonal()
        if not np.isfinite(diagonal).all() or np.imag(diagonal).any():
            raise InputError("the diagonal must hold finite real numbers; correct it")
        distinct = weights - sparse.diags_array(diagonal, dtype=weights.dtype)
        matrix = tables.clean_couplings(distinct, "the matrix", symmetric=False)
        return Definition(keys, diagonal.real.astype(float), Sparse(matrix))
    distinct = np.array(weights)
    np.fill_diagonal(distinct, 0)
    return Definition(keys, weights.diagonal().copy(), Dense(distinct))


def _given_weights(keys: ObservableKeys, sites: int, blueprint: Blueprint) -> Any:
    """An array or a sparse matrix, or None if the weights follow from the model."""
    if keys.file is not None:
        if len(keys.axes or "") == 1:
            return read_site_weights(keys.file, sites, dataset=keys.dataset)
        return read_pair_weights(keys.file, sites, dataset=keys.dataset, form=keys.form)
    if keys.sites is not None:
        chosen = present(keys.sites).astype(np.int64)
        if chosen[-1] >= sites:
            raise InputError(
                f"names site {shown(int(chosen[-1]))}, but the sites count from 0 to {sites - 1}"
            )
        return np.bincount(chosen, minlength=sites).astype(float)
    if isinstance(keys.weights, str) and keys.weights in NAMED_WEIGHTS:
        return _edges(blueprint) if keys.weights == "bonds" else None
    if keys.weights is None or sparse.issparse(keys.weights):
        return keys.weights
    return present(keys.weights)


def _edges(blueprint: Blueprint) -> Any:
    """The bonds of a model that is a graph are its coupled pairs. Otherwise there are none yet."""
    config = blueprint.config
    if config.couplings.kind not in ("file", "nearest") or config.lattice.kind == "cloud":
        return None
    sizes = [abs(j.sparse()) for j in {*blueprint.couplings.values()}]
    if not sizes:
        raise InputError("no two sites are coupled, so there are no bonds; give a distance")
    coupled = sum(sizes[1:], sizes[0])
    return sparse.csr_array((coupled + coupled.T) > 0, dtype=float)
