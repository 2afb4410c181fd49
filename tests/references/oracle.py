"""Any model, evolved by QuTiP."""

from itertools import combinations, pairwise, product

import numpy as np
import qutip

from bbgky_mpi.references.expectations import Expectations

OPTIONS = {"method": "vern9", "atol": 1e-14, "rtol": 1e-13, "normalize_output": False}


def initial_state(model, single, s):
    """The sum over all ways to pair some sites up, with rho_i on each of the others."""
    d = single[0].shape[0]

    def site_state(i):
        along = sum(a * operator for a, operator in zip(model.bloch[i], single, strict=True))
        if d == 2:
            return (1 + along) / 2
        level = model.spin if model.levels is None else model.levels[i]
        return along.eigenstates()[1][round(level + model.spin)].proj()

    def over(sites):
        if not sites:
            return 1
        i, *rest = sites
        total = qutip.expand_operator(site_state(i), [d] * model.sites, i) * over(rest)
        for j in rest if model.cumulants is not None else ():
            axes = product(range(3), repeat=2)
            bond = sum(model.cumulants[i, j, m, n] * s[i][m] * s[j][n] for m, n in axes)
            total += bond / (single[2] ** 2).tr() ** 2 * over([k for k in rest if k != j])
        return total

    return over(list(range(model.sites)))


def hamiltonian_from(start, model, s):
    """H(t), from `start` up to the next edge of a drive."""

    def field_term(field):
        return -sum(field[i, m] * s[i][m] for i in range(model.sites) for m in range(3))

    def value(drive):
        piece = np.flatnonzero(drive.waveform.starts <= start)[-1]
        level, slope, amplitude, omega, phase = drive.waveform.pieces[piece]
        origin = drive.waveform.starts[piece]
        return lambda t: level + slope * (t - origin) + amplitude * np.sin(omega * t + phase)

    static = field_term(model.field)
    if model.anisotropy is not None:
        static -= sum(d * (z / 2) ** 2 for d, (_, _, z) in zip(model.anisotropy, s, strict=True))
    bonds = 0 * static
    for m, couplings in model.coupled.items():
        for i, j in combinations(range(model.sites), 2):
            bonds -= couplings[i, j] * s[i][m] * s[j][m]
    if not model.drives:
        return static + bonds
    scales = [value(drive) for drive in model.drives if drive.field is None]
    fields = [[field_term(d.field), value(d)] for d in model.drives if d.field is not None]
    return [static, [bonds, lambda t: np.prod([scale(t) for scale in scales])], *fields]


def jump_operators(model, s):
    return [
        np.sqrt(rate) * operator
        for rates, (x, y, z) in zip(() if model.rates is None else model.rates, s, strict=False)
        for rate, operator in zip(rates, [z / 2, (x - 1j * y) / 2, (x + 1j * y) / 2], strict=True)
    ]


def states_at(times, model, single, s):
    edges = [start for drive in model.drives for start in drive.waveform.starts]
    stops = sorted({0, *times, *edges, *(pulse.time for pulse in model.pulses)})
    state, jumps = initial_state(model, single, s), jump_operators(model, s)
    for start, end in pairwise([0, *stops]):
        hamiltonian = hamiltonian_from(start, model, s)
        if not (jumps or model.drives):
            state = state.transform((-1j * (end - start) * hamiltonian).to("dense").expm())
        elif end > start:
            state = qutip.mesolve(hamiltonian, state, [start, end], jumps, options=OPTIONS)
            state = state.final_state
        for pulse in model.pulses:
            if pulse.time == end:
                axis = np.array(pulse.axis) / np.linalg.norm(pulse.axis)
                total = sum(axis[m] * site[m] for site in s for m in range(3))
                state = state.transform((-0.5j * pulse.angle * total).to("dense").expm())
        if end in times:
            yield state


def evolve_with_qutip(model, times, pair_indices):
    single = [2 * operator for operator in qutip.jmat(model.spin)]
    dimensions = [single[0].shape[0]] * model.sites
    s = [[qutip.expand_operator(p, dimensions, i) for p in single] for i in range(model.sites)]
    states = list(states_at(times, model, single, s))

    def expect(operator):
        return np.real(qutip.expect(operator, states))

    site_spin = np.moveaxis([[expect(a) for a in site] for site in s], -1, 0)
    pair = np.moveaxis(
        [[[[expect(a * b) for b in right] for a in left] for right in s] for left in s], -1, 0
    )
    spin = site_spin.sum(axis=1)
    covariance = pair.sum(axis=(1, 2)) - spin[:, :, None] * spin[:, None, :]
    return Expectations(site_spin, covariance, pair[pair_indices])
