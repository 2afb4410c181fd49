"""The models that are timed."""

from typing import Any

#: Overrides that undo a preset's own choices of method.
PLAIN: dict[str, Any] = {"estimator": "plain", "precision": "double"}


def lattice(*shape: int, alpha: float = 1.0, stop: float = 1.0, points: int = 11) -> dict[str, Any]:
    """A power-law Ising model in a transverse field, with a mean row sum of 1."""
    return {
        "lattice": {"shape": list(shape)},
        "couplings": {"alpha": alpha, "mean_row_sum": 1.0},
        "field": {"h": [0.5, 0, 0]},
        "time": {"stop": stop, "points": points},
    }


def stepping(integrator: str, step: float, rtol: float = 1e-4) -> dict[str, Any]:
    return {"integrator": integrator} | ({"step": step} if integrator == "rk4" else {"rtol": rtol})
