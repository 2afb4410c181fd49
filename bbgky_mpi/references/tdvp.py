"""The one place that imports TeNPy: a matrix product state under two-site TDVP."""

import logging
import math

import numpy as np
from tenpy.algorithms.tdvp import TwoSiteTDVPEngine
from tenpy.linalg import np_conserved as npc
from tenpy.models.lattice import Chain
from tenpy.models.model import MPOModel
from tenpy.networks.mpo import MPO
from tenpy.networks.mps import MPS
from tenpy.networks.site import Site
from tenpy.tools.optimization import temporary_level

from bbgky_mpi.models.algebra import Complexes
from bbgky_mpi.models.model import Model
from bbgky_mpi.references.matrix_product import DONE, WAITING, hamiltonian_tensors
from bbgky_mpi.references.spin import density_root

#: 1 + x + x^2/2 + x^3/6 + x^4/24 = prod_r (1 - x / r) over these roots r.
_TAYLOR_ROOTS = np.roots([1 / math.factorial(order) for order in range(4, -1, -1)])
#: The Taylor step ends when |H| t may have reached this, so its error is below 1e-7.
_TAYLOR_PHASE = 0.1
#: While the bonds are filling, a step is at most this multiple of the time that has passed.
_GROWTH = 3.0
_SMALLEST_SCHMIDT_VALUE = 1e-12
_LANCZOS_TOLERANCE = 1e-7

logging.getLogger("tenpy").addHandler(logging.NullHandler())


class Evolution:
    """A state that starts as the model's product state and is moved forward in time.

    TDVP moves a state only within the reach of its present bond bases. For a product state that
    leaves out every coupling beyond nearest neighbours, whatever the step. So the evolution starts
    with a short Taylor step by the whole of H, and the steps then grow geometrically.

    With `parity`, prod_i s_i^z is conserved and the tensors are stored in its blocks.
    """

    def __init__(self, model: Model, bond_dimension: int, step: float, parity: bool) -> None:
        self.discarded_weight = 0.0
        self._time = 0.0
        self._step = step
        self._bond_dimension = bond_dimension
        rate = model.fastest_rate()
        self._taylor_time = _TAYLOR_PHASE / (model.sites * rate) if rate else math.inf
        self._charges = npc.ChargeInfo([2] if parity else [])
        self._sites = [Site(self._leg(np.array([False, True])))] * model.sites
        self._tensors, self._bonds = hamiltonian_tensors(model)
        self._state = MPS.from_product_state(
            self._sites,
            [density_root(bloch)[:, 0] for bloch in model.bloch],
            dtype=complex,
            unit_cell_width=model.sites,
        )
        self._engine: TwoSiteTDVPEngine | None = None

    def advance(self, time: float) -> None:
        """Evolve up to `time`."""
        with temporary_level("skip_arg_checks"):
            if self._time < min(time, self._taylor_time):
                self._taylor_step(min(time, self._taylor_time))
            while self._time < time:
                remaining = time - self._time
                longest = min(self._step, _GROWTH * self._time)
                steps = math.ceil(remaining / longest * (1 - 1e-9))
                self._tdvp_step(remaining / steps)
                self._time = time if steps == 1 else self._time + remaining / steps

    def tensors(self) -> list[Complexes]:
        """The state's right-canonical tensors (left, spin, right)."""
        return [
            self._state.get_B(site, "B").transpose(["vL", "p", "vR"]).to_ndarray()
            for site in range(self._state.L)
        ]

    def _taylor_step(self, time: float) -> None:
        for root in _TAYLOR_ROOTS:
            factor = self._operator(1.0, 1j * (time - self._time) / root)
            options = {"compression_method": "zip_up", "trunc_params": self._truncation()}
            self.discarded_weight += factor.apply(self._state, options).eps
        self._time = time

    def _tdvp_step(self, step: float) -> None:
        if self._engine is None:
            lattice = Chain(len(self._sites), self._sites[0], bc="open", bc_MPS="finite")
            options = {
                "trunc_params": self._truncation(),
                "lanczos_params": {"P_tol": _LANCZOS_TOLERANCE, "N_max": 40},
                "max_dt": math.inf,
            }
            hamiltonian = MPOModel(lattice, self._operator(0.0, 1.0))
            self._engine = TwoSiteTDVPEngine(self._state, hamiltonian, options)
        self.discarded_weight += self._engine.evolve(1, step).eps

    def _truncation(self) -> dict[str, float]:
        return {"chi_max": self._bond_dimension, "svd_min": _SMALLEST_SCHMIDT_VALUE}

    def _operator(self, constant: float, factor: complex) -> MPO:
        """constant + factor H."""
        first = factor * self._tensors[0]
        first[WAITING, DONE] += constant * np.eye(2)
        bonds = [self._leg(axes != 2) for axes in self._bonds]
        spin = self._sites[0].leg
        arrays = [
            npc.Array.from_ndarray(
                tensor,
                [left, right.conj(), spin, spin.conj()],
                qtotal=self._charges.make_valid(),
                cutoff=0.0,
                labels=["wL", "wR", "p", "p*"],
            )
            for tensor, left, right in zip(
                [first, *self._tensors[1:]], bonds, bonds[1:], strict=False
            )
        ]
        return MPO(self._sites, arrays, IdL=WAITING, IdR=DONE, mps_unit_cell_width=len(arrays))

    def _leg(self, is_odd: np.ndarray) -> npc.LegCharge:
        charges = is_odd.astype(int)[:, None][:, : self._charges.qnumber]
        return npc.LegCharge.from_qflat(self._charges, charges).bunch()[1]
