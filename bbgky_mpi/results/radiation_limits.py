"""The known failures of each order under collective decay, which no error bar shows."""

import tomllib
from collections.abc import Iterator

from bbgky_mpi.models.terms.collective_decay import CollectiveDecay
from bbgky_mpi.results.result import Result

#: The share that collective noise leaves excited, if none of Gamma_ii can be made local decay.
_FLOOR = 0.08
#: Order 2 misses the burst once so many atoms radiate as one, and this share is excited.
_MANY_ATOMS, _INVERTED = 10, 0.6


def radiation_limits(result: Result) -> Iterator[str]:
    decay = result.model.find(CollectiveDecay)
    if decay is None or not decay.diagonal.any() or not result.trajectories:
        return
    method = tomllib.loads(result.run_file)["method"]
    if method["kind"] != "bbgky":
        return
    excited = (1 + result.spin[:, 2] / result.model.occupied_sites) / 2
    excited = excited[result.time <= result.usable_until]
    if method["order"] == 1 and decay.operator is not None:
        shared = decay.operator.absolute_row_sums().max() / decay.diagonal.max()
        if (excited[1:] < 2 * (floor := _FLOOR * min(1, shared))).any():
            yield (
                "Few atoms are excited, and order 1 cannot follow an array there: its noise keeps "
                f"up to {100 * floor:.1g}% of the atoms excited, and they radiate. For weak "
                "driving, or for the tail of a burst, use method.order = 2."
            )
    is_cavity = decay.burst_rate >= _MANY_ATOMS * decay.diagonal.mean()
    if method["order"] == 2 and is_cavity and (excited > _INVERTED).any():
        yield (
            "Order 2 is poor for a burst of many atoms that radiate as one: for 100 inverted atoms "
            "its <S^z>/N is off by 0.12. Use method.order = 1, which is within 0.01 there."
        )
