"""The methods among which `auto` chooses, as data."""

from dataclasses import asdict, dataclass, replace
from typing import Any

from bbgky_mpi.config import Config
from bbgky_mpi.config.schema import Sampling


@dataclass(frozen=True)
class Candidate:
    """The keys of [method] that decide the truncation error."""

    order: int
    cluster: int = 1
    sampling: Sampling = "1-1"
    damping: float = 0.0

    @property
    def keys(self) -> dict[str, Any]:
        return asdict(self)

    def keys_in(self, config: Config) -> dict[str, Any]:
        """Order 1 on sites treats decoherence as noise, unless the user's keys rule that out."""
        if (self.order, self.cluster) != (1, 1) or not config.decoherence.is_on:
            return self.keys
        given = config.given_keys
        integrator = given.get("integrator", "dop853" if given.keys() & {"rtol", "atol"} else "rk4")
        fits = integrator == "rk4" and given.get("diagonal", "exact") == "exact"
        fits &= not config.method.is_exhaustive
        return self.keys | {"noise": given.get("noise", fits or config.decoherence.is_collective)}

    def honouring(self, given: dict[str, Any]) -> "Candidate | None":
        """With the user's keys in place of its own. None if they rule out its order."""
        implied = 2 if given.get("damping") else 1 if given.get("noise") else self.order
        order = given.get("order", implied)
        if order != self.order:
            return None
        keys = {name: value for name, value in given.items() if name in ("cluster", "sampling")}
        if given.get("noise") and order == 1:
            keys.setdefault("cluster", 1)
        if given.get("clusters"):
            keys["cluster"] = max(map(len, given["clusters"]))
        if "damping" in given and order == 2:
            keys["damping"] = given["damping"]
        return replace(self, **keys)


FIRST_ORDER = Candidate(1)

#: The damping with which each size of cluster starts, and the variances.
_DAMPING = {1: 0.01, 2: 0.003}
_VARIANCES = ((0.5, 0.5), (0.0, 0.7), (0.7, 0.0), (0.2, 0.2))
#: The factors by which a leader's damping and variances are varied.
_DAMPING_FACTOR, _VARIANCE_FACTOR = 3.2, 1.2


def first_field(spin: float, order: int | None) -> list[Candidate]:
    """Those that start the race. Order 3 does so only if it is the given `order`."""
    if spin > 0.5:  # Only one scheme has the right variances.
        return [FIRST_ORDER, Candidate(2)]
    if order == 3:
        return [Candidate(3, 1, sampling) for sampling in ("all", "1-1", "0-1")]
    return [
        *(Candidate(1, size) for size in (1, 2, 4, 6, 8)),
        *(Candidate(2, 1, sampling) for sampling in ("1-1", "0-1")),
        *(Candidate(2, size, v, eta) for size, eta in _DAMPING.items() for v in _VARIANCES),
    ]


def neighbours(candidate: Candidate, loses: bool) -> list[Candidate]:
    """Those that join the race if this one leads it. Stronger damping and smaller variances keep
    more trajectories, which is all that one that `loses` them needs."""
    found = []
    if candidate.damping:
        etas = [
            candidate.damping * _DAMPING_FACTOR**power for power in ((1,) if loses else (1, -1))
        ]
        found += [replace(candidate, damping=float(f"{eta:.1g}")) for eta in etas]
    if candidate.order == 2 and not isinstance(candidate.sampling, str):
        factor = 1 / _VARIANCE_FACTOR if loses else _VARIANCE_FACTOR
        v, w = (round(factor * variance, 2) for variance in candidate.sampling)
        found.append(replace(candidate, sampling=(v, w)))
    return found
