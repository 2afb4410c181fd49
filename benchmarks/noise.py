"""What noise and collective decay cost at order 1."""

from typing import Any

from benchmarks.timing import Workload, report, seconds_each

_ORDER_1: dict[str, Any] = {"order": 1, "estimator": "plain", "check_integrator": False}
_LOCAL = {"gamma_el": 0.2, "gamma_ud": 0.05}


def cost() -> None:
    """a trajectory of order 1 with noise, against the same with damping alone"""
    lattice = {
        "lattice": {"shape": [256, 256]},
        "couplings": {"alpha": 3, "j": [0.5, 0.5, 0]},
        "decoherence": _LOCAL,
        "method": {"integrator": "rk4", "step": 0.02},
        "time": {"stop": 0.2, "points": 3},
    }
    for case, source in {"penning217-lab": "penning217-lab", "XY, 256 x 256": lattice}.items():
        noisy, damped = (Workload(source, noise=noise, **_ORDER_1) for noise in (True, False))
        ours, baseline = seconds_each(noisy.trajectories, damped.trajectories, rounds=5)
        report(case, ours, baseline, "damped", "target 2x")

    light = {"wavelength": 3.16, "linewidth": 1.0, "circular": True}
    for side, decay in ((12, light), (64, light), (256, {"collective": 1 / 256**2})):
        closed = lattice | {"lattice": {"shape": [side, side]}, "decoherence": {}}
        closed["method"] = {"integrator": "rk4", "step": 0.005}
        closed["time"] = {"stop": 0.05, "points": 2}
        tasks = (
            Workload(s, **_ORDER_1).trajectories for s in (closed | {"decoherence": decay}, closed)
        )
        case = f"{'free space' if decay is light else 'XY and one rate'}, {side} x {side}"
        ours, baseline = seconds_each(*tasks, rounds=3)
        report(case, ours, baseline, "XY alone")
