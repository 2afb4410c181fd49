"""What a sampled run has done so far: its sums, and the trajectories that are in them."""

from dataclasses import dataclass

from bbgky_mpi.arrays import Floats
from bbgky_mpi.results.forecast import Forecast
from bbgky_mpi.results.ledger import Share

#: Sums by name. All are plainly additive, over batches, ranks and files. docs/result-file.md lists
#: them.
Sums = dict[str, Floats]


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """`estimator` is the name of the one that made the sums, and can turn them into a result.
    Only `auto` has a `forecast`."""

    sums: Sums
    shares: tuple[Share, ...]
    estimator: str = "plain"
    forecast: Forecast | None = None

    @property
    def count(self) -> int:
        return sum(share.count for share in self.shares)


def add_sums(total: Sums, other: Sums) -> None:
    """A sum that `total` lacks, as that of an older file may, starts from zero."""
    for name, array in other.items():
        if name in total:
            total[name] += array
        else:
            total[name] = array.copy()
