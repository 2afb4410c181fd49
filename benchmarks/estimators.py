"""What the control estimator gains."""

import numpy as np

import bbgky_mpi

_TRAJECTORIES = 600


def control() -> None:
    """variance x wall time of the Penning squeezing, plain over control"""
    plain, controlled = (
        bbgky_mpi.run(
            "penning217", overrides={"method.estimator": name, "method.trajectories": _TRAJECTORIES}
        )
        for name in ("plain", "control")
    )
    cost = float(controlled.details["seconds"]) / float(plain.details["seconds"])
    variance = (plain.squeezing_db_err / controlled.squeezing_db_err) ** 2
    print(f"{_TRAJECTORIES} trajectories each; control takes {cost:.2f}x the time")
    best = controlled.best_index()
    for index in (*np.searchsorted(plain.time, [0.06, 0.25, 0.42, 0.7]), best):
        print(
            f"t = {plain.time[index]:.3f}: variance {variance[index]:.1f}x lower, variance x time "
            f"{variance[index] / cost:.1f}x lower" + "   target 20x" * bool(index == best)
        )
    for name in ("spin_err", "covariance_err"):
        before, after = getattr(plain, name)[1:], getattr(controlled, name)[1:]
        print(f"Largest ratio of {name}, control / plain: {(after / before).max():.2f}")
