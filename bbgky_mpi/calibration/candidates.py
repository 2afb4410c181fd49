"""The methods among which `auto` chooses, as data."""

from dataclasses import asdict, dataclass, replace
from typing import Any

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

    def honouring(self, given: dict[str, Any]) -> "Candidate | None":
        """With the user's keys in place of its own. None if they rule out its order."""
        order = given.get("order", 2 if given.get("damping") else self.order)
        if order != self.order:
            return None
        keys = {name: value for name, value in given.items() if name in ("cluster", "sampling")}
        if given.get("clusters"):
            keys["cluster"] = max(map(len, given["clusters"]))
        if "damping" in given and order == 2:
            keys["damping"] = given["damping"]
        return replace(self, **keys)


FIRST_ORDER = Candidate(1)

#: The damping with which each size of cluster starts, and the factor by which it is then varied.
_DAMPING, _DAMPING_FACTOR = {1: 0.01, 2: 0.003}, 3
_VARIANCES: tuple[Sampling, ...] = (
    (0.25, 0.25),
    (0.5, 0.5),
    "0-1",
    "1-1",
    (0.1, 0.85),
    (0.85, 0.1),
)


def first_field(spin: float, order: int | None) -> list[Candidate]:
    """Those that start the race. Order 3 does so only if it is the given `order`."""
    if spin > 0.5:  # Only one scheme has the right variances.
        return [FIRST_ORDER, Candidate(2)]
    if order == 3:
        return [Candidate(3, 1, sampling) for sampling in ("all", "1-1", "0-1")]
    return [
        *(Candidate(1, size) for size in (1, 2, 4, 8)),
        *(Candidate(2, 1, sampling) for sampling in ("1-1", "0-1")),
        *(Candidate(2, size, v, eta) for size, eta in _DAMPING.items() for v in _VARIANCES),
    ]


def neighbours(candidate: Candidate) -> list[Candidate]:
    """Those that join the race if this one leads it."""
    if not candidate.damping:
        return []
    weaker, stronger = candidate.damping / _DAMPING_FACTOR, candidate.damping * _DAMPING_FACTOR
    return [replace(candidate, damping=float(f"{eta:.1g}")) for eta in (weaker, stronger)]
