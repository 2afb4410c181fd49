"""A sequence's Hamiltonian, as Pulser's emulator has it, in the tables of a run file.

    Ising   sum_i [Omega_i / 2 (e^{-i phi_i} |g><r| + h.c.) - delta_i |r><r|]
            + sum_{i<j} C6 n_i n_j / r^6
    XY      sum_i [Omega_i / 2 (e^{-i phi_i} |u><d| + h.c.) - delta_i |d><d|]
            + sum_{i<j} [C6 n_i n_j / r^6 + C3 (1 - 3 cos^2 theta) (s_i^+ s_j^- + h.c.) / r^3]

s^z = +1 is r or u, and n = (1 + s^z) / 2. Pulser's units are micrometres and radians per
microsecond, and it gives one sample for each nanosecond.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.config.sequences import refusals
from bbgky_mpi.config.sequences.abstract_repr import pulser_at_work
from bbgky_mpi.config.sequences.slm_mask import SlmMask
from bbgky_mpi.errors import InputError
from bbgky_mpi.limits import MAX_EDGES

#: The emulator puts sample k at t = k ns, adds one of zeros at the end, and joins all by a spline.
#: That gives the last the weight of 0.34 ns, as the midpoint rule does if it comes this much later.
_LAST_SAMPLE_DELAY = 0.32
#: Of more equal samples than this in a row, the first and the last say all.
_PLATEAU = 8

Sites = tuple[int, ...]
#: Omega e^{i phi} and delta, as the rows of one complex array of samples.
Samples = np.ndarray


def translate(sequence: Any, name: str) -> tuple[dict[str, Any], SlmMask | None]:
    """The run file's tables, and in XY mode the SLM mask, which they do not yet hold in full."""
    from pulser.sampler import sample

    refusals.check_sequence(sequence)
    duration, device = sequence.get_duration(), sequence.device
    with pulser_at_work(name, "sample"):
        samples = sample(sequence, extended_duration=duration + 1)
    refusals.check_levels(sequence, samples)

    atoms = sequence.register.qubits
    places = {atom: site for site, atom in enumerate(atoms)}
    positions = np.array([_numbers(position) for position in atoms.values()])
    positions = np.pad(positions, ((0, 0), (0, 3 - positions.shape[1])))
    is_xy = any(channel.basis == "XY" for channel in sequence.declared_channels.values())
    rydberg = {"c6_mhz": device.interaction_coeff / (2 * np.pi)}
    if is_xy:
        axis = tuple(sequence.magnetic_field.tolist())
        rydberg |= {"c3_mhz": device.interaction_coeff_xy / (2 * np.pi), "axis": axis}

    beams = [
        beam
        for label, channel in sequence.declared_channels.items()
        for beam in _beams(channel, samples.channel_samples[label], places)
    ]
    times = np.append(np.arange(duration), duration + _LAST_SAMPLE_DELAY) / 1000
    mask, slm = None, samples._slm_mask
    if is_xy and slm.end and slm.targets:  # In Ising mode it is a detuning map among the channels.
        sites = tuple(sorted(places[atom] for atom in slm.targets))
        fastest = sum(np.abs(values[:, : slm.end]).sum(axis=0).max() for _, values in beams)
        mask = SlmMask.of(sites, slm.end, positions, rydberg, fastest)
        if slm.end + 1 == duration:
            # `split` would move a sample into the last one, which holds for ever.
            times = np.append(times, times[-1] + 1 / 1000)
            beams = [(weights, np.pad(v, ((0, 0), (0, 1)), "edge")) for weights, v in beams]
        beams = [part for beam in beams for part in mask.split(*beam)]

    drives = [drive for beam in beams for drive in _drives(times, *beam, is_xy=is_xy)]
    tables = {
        "lattice": {"positions": positions.tolist()},
        "rydberg": rydberg,
        "initial": {"bloch": "+z" if is_xy else "-z"},
        "method": {"kind": "auto"},
        "time": {"stop": duration / 1000, "unit": "us"},
        "drive": drives + ([mask.compensation()] if mask else []),
        "sequence": {"from_pulser": True, "slm_mask_until": mask.end if mask else None},
    }
    return tables, mask


def _numbers(array: Any) -> Floats:
    """Pulser's arrays may wrap PyTorch's."""
    return np.asarray(array.as_array(detach=True), float)


def _beams(channel: Any, sampled: Any, places: dict[str, int]) -> Iterator[tuple[Floats, Samples]]:
    """Each site's weight (N) and the samples, for each set of atoms that a channel addresses."""
    values = np.array(
        [_numbers(sampled.amp) * np.exp(1j * _numbers(sampled.phase)), _numbers(sampled.det)]
    )
    weights = np.ones(len(places))
    if (detuning_map := getattr(sampled, "detuning_map", None)) is not None:
        by_atom = detuning_map.get_qubit_weight_map(sampled.qubits, sampled.spot_waist)
        weights = np.array([by_atom.get(atom, 0.0) for atom in places], float)
    if channel.addressing == "Global":
        yield weights, values
        return
    slots: dict[Sites, list[slice]] = defaultdict(list)
    for slot in sampled.slots:
        slots[tuple(sorted(places[atom] for atom in slot.targets))].append(slice(slot.ti, slot.tf))
    for sites, spans in slots.items():
        seen = np.zeros_like(values)
        for span in spans:
            seen[:, span] = values[:, span]
        yield np.isin(np.arange(len(places)), sites).astype(float), seen


def _drives(
    times: Floats, weights: Floats, samples: Samples, *, is_xy: bool
) -> Iterator[dict[str, Any]]:
    """Omega in phase with its largest sample, the rest of it, and delta. H has -h.s."""
    rabi, detuning = samples[0], samples[1].real
    sign = 1 if is_xy else -1
    largest = rabi[np.argmax(np.abs(rabi))]
    phase = largest / abs(largest) if largest else 1.0
    turned = rabi / phase
    # What is left of a quadrature that is zero but for rounding would be fitted as noise.
    in_phase, quadrature = (
        np.where(np.abs(part) > 1e-14 * np.abs(rabi), part, 0.0)
        for part in (turned.real, turned.imag)
    )
    for values, h in (
        (in_phase, (-phase.real / 2, -sign * phase.imag / 2, 0.0)),
        (quadrature, (phase.imag / 2, -sign * phase.real / 2, 0.0)),
        (detuning, (0.0, 0.0, -sign / 2)),
    ):
        if values.any() and weights.any():
            yield _field(weights, np.array(h) + 0.0) | _table(times, values)


def _field(weights: Floats, h: Floats) -> dict[str, Any]:
    if not np.isin(weights, (0, 1)).all():
        return {"h": np.outer(weights, h)}
    return {"h": h} | ({} if weights.all() else {"sites": np.flatnonzero(weights).tolist()})


def _table(times: Floats, values: Floats) -> dict[str, Any]:
    is_kept = np.ones(len(values), bool)
    changes = np.concatenate([[0], np.flatnonzero(np.diff(values)) + 1, [len(values)]])
    for run in np.flatnonzero(np.diff(changes) > _PLATEAU):
        is_kept[changes[run] + 1 : changes[run + 1] - 1] = False
    if is_kept.sum() > MAX_EDGES:
        raise InputError(
            f"a waveform changes in more than {MAX_EDGES:,} samples, which is the limit. Shorten "
            "the sequence"
        )
    return {"times": times[is_kept], "values": values[is_kept], "interpolation": "smooth"}
