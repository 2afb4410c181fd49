"""The runs behind the paper's figures, each as a preset and what is changed in it."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from bbgky_mpi.calibration.small_model import mean_coupling
from bbgky_mpi.config import load_config, preset_text
from bbgky_mpi.models.build import build_model

SCHEMES = ("1-1", "0-1", "all")

#: Order 1 costs so little that the quick size can afford this many trajectories.
_QUICK_ORDER1 = 10_000
#: The paper's sample wherever it compares the schemes.
_FULL_COMPARISON = 100_000
#: Every output time costs the slow reference solvers a step or a measurement.
_FEW_TIMES = {"time.points": 21}
#: Tau is looked for up to this time over the mean coupling per site.
_TAU_HORIZON = 7.0


@dataclass(frozen=True, eq=False)
class Run:
    """`quick` and `full` count trajectories; None leaves the count to the preset."""

    name: str
    preset: str
    changes: Mapping[str, Any] = field(default_factory=dict)
    quick: int | None = None
    full: int | None = None

    def overrides(self, full: bool) -> dict[str, Any]:
        count = self.full if full else self.quick
        return {**self.changes, **({"method.trajectories": count} if count else {})}

    def varied(self, suffix: str, changes: Mapping[str, Any], **sizes: Any) -> "Run":
        name = f"{self.name}-{suffix}"
        return replace(self, name=name, changes={**self.changes, **changes}, **sizes)

    def with_scheme(self, scheme: str, quick: int) -> "Run":
        """An unchanged preset with its own scheme is one run, which the figures share."""
        if not self.changes and scheme == self._preset_method()["sampling"]:
            return self
        changes = {"method.sampling": scheme}
        return self.varied(scheme, changes, quick=quick, full=_FULL_COMPARISON)

    def at_order1(self) -> "Run":
        """The method that the paper calls SPR."""
        changes = {"method.order": 1, "method.sampling": "1-1", "method.estimator": None}
        return self.varied("order1", changes, quick=_QUICK_ORDER1)

    def solved_by(self, kind: str) -> "Run":
        cleared = {f"method.{key}": None for key in self._preset_method()}
        changes = cleared | {"method.kind": kind}
        return self.varied(kind, changes, quick=None, full=None)

    def _preset_method(self) -> dict[str, Any]:
        return tomllib.loads(preset_text(self.preset))["method"]


ISING = Run("ising100", "ising100", full=10_000)
TFIM = Run("tfim11", "tfim11", full=500_000)
XX = Run("xx100", "xx100", full=100_000)
PENNING = Run("penning217", "penning217", full=40_000)

ISING_ALPHA3 = ISING.varied("alpha3", {"couplings.alpha": 3})
TFIM_EXACT = TFIM.solved_by("exact")
XX_MPS = replace(XX, changes=_FEW_TIMES).solved_by("mps")

SHORT_XX = {n: XX.varied(f"n{n}", {"lattice.shape": [n], **_FEW_TIMES}) for n in (11, 20)}
OTHER_TFIM = {alpha: TFIM.varied(f"alpha{alpha}", {"couplings.alpha": alpha}) for alpha in (0, 1)}

ALPHAS = (0.0, 0.5, 1.0, 1.5, 2.0, 2.5, 3.0)
TAU_CHAINS = (
    Run("tau-xx", "tfim11", {"couplings.j": [-0.5, -0.5, 0], "field.h": [0, 0, 0]}),
    Run("tau-tfim", "tfim11", {"couplings.j": [0, 0, -1]}),
)


def for_tau(chain: Run, alpha: float) -> Run:
    changes = {"couplings.alpha": alpha, "time.points": 71}
    model = build_model(load_config(chain.preset, {**chain.changes, **changes}))
    stop = round(_TAU_HORIZON / mean_coupling(model), 2)
    return chain.varied(f"alpha{alpha:g}", changes | {"time.stop": stop})
