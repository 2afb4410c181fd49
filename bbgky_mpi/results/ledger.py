"""Which trajectories are in the sums, so that none is lost or counted twice."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bbgky_mpi.arrays import Ints

#: Disjoint half-open intervals, in order.
Spans = tuple[tuple[int, int], ...]


def unite(spans: Iterable[tuple[int, int]]) -> Spans:
    united: list[tuple[int, int]] = []
    for start, stop in sorted(spans):
        if united and start <= united[-1][1]:
            united[-1] = united[-1][0], max(stop, united[-1][1])
        elif start < stop:
            united.append((start, stop))
    return tuple(united)


@dataclass(frozen=True)
class Share:
    """Shard `shard` of `shards`, counting from 1, of a run of `total` trajectories.

    It owns every `shards`-th trajectory, so raising `total` extends each shard and moves none.
    `done` counts along the share: its own trajectories are 0, 1, 2, ...
    """

    seed: int
    total: int
    shard: int = 1
    shards: int = 1
    done: Spans = ()

    @property
    def planned(self) -> int:
        return len(range(self.shard - 1, self.total, self.shards))

    @property
    def count(self) -> int:
        return sum(stop - start for start, stop in self.done)

    def indices(self, start: int, stop: int) -> range:
        """The run's numbers for a span of this share's trajectories."""
        first = self.shard - 1
        return range(first + start * self.shards, first + stop * self.shards, self.shards)

    def missing(self, limit: int | None = None) -> Spans:
        limit = self.planned if limit is None else limit
        edges = [0, *(min(edge, limit) for span in self.done for edge in span), limit]
        return unite(zip(edges[::2], edges[1::2], strict=True))

    def including(self, spans: Iterable[tuple[int, int]]) -> "Share":
        return replace(self, done=unite([*self.done, *spans]))

    def common_trajectory(self, other: "Share") -> int | None:
        """A trajectory that both have done, if there is one."""
        if self.seed != other.seed:
            return None
        for mine in (self.indices(*span) for span in self.done):
            for theirs in (other.indices(*span) for span in other.done):
                skipped = max(0, -((mine.start - theirs.start) // mine.step))
                # Past one common period, the remainders only repeat.
                period = theirs.step // math.gcd(mine.step, theirs.step)
                for index in mine[skipped : skipped + period]:
                    if index in theirs:
                        return index
        return None


def count_residues(shares: Sequence[Share], period: int, by_seed: bool) -> int:
    """How many different k mod `period` the trajectories k have: the realisations that they cover.
    With `by_seed`, those of different seeds count apart."""
    residues: dict[int, list[Ints]] = {}
    for share in shares:
        for span in share.done:
            numbers = share.indices(*span)[: period // math.gcd(period, share.shards)]
            found = np.arange(numbers.start, numbers.stop, numbers.step) % period
            residues.setdefault(share.seed * by_seed, []).append(found)
    return sum(len(np.unique(np.concatenate(found))) for found in residues.values())


def missing_shards(shares: Sequence[Share]) -> dict[tuple[int, int], list[int]]:
    """For each (seed, number of shards) that lacks some, those that it lacks."""
    present = {(share.seed, share.shards, share.shard) for share in shares}
    absent = {
        (seed, shards): [k for k in range(1, shards + 1) if (seed, shards, k) not in present]
        for seed, shards in sorted({key[:2] for key in present})
    }
    return {key: lacking for key, lacking in absent.items() if lacking}


def is_complete(shares: Sequence[Share]) -> bool:
    """Whether a run has nothing left to do, or a merge of several has no gap."""
    whole = len(shares) == 1 or not missing_shards(shares)
    return whole and not any(share.missing() for share in shares)


def collapse(shares: Sequence[Share]) -> tuple[Share, ...]:
    """Write each full set of finished shards as the one run that it is, which can be extended."""
    runs: dict[tuple[int, int, int], list[Share]] = {}
    for share in shares:
        runs.setdefault((share.seed, share.total, share.shards), []).append(share)
    collapsed: list[Share] = []
    for (seed, total, _), parts in runs.items():
        if sum(part.count for part in parts) == total and not any(p.missing() for p in parts):
            collapsed.append(Share(seed, total, done=((0, total),)))
        else:
            collapsed.extend(parts)
    return tuple(collapsed)
