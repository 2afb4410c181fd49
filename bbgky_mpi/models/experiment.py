"""From the settings of a run to its decoherence, drives, pulses and disorder."""

import numpy as np

from bbgky_mpi import tables
from bbgky_mpi.arrays import Floats
from bbgky_mpi.config import Config, schema
from bbgky_mpi.errors import InputError, log
from bbgky_mpi.limits import MAX_DRIVES, MAX_EDGES
from bbgky_mpi.models import waveforms
from bbgky_mpi.models.given import angular, angular_each_site, at, each_site
from bbgky_mpi.models.lattices import Grid
from bbgky_mpi.models.model import RATES, Disorder
from bbgky_mpi.models.protocol import Drive, Pulse, Waveform


def rates(config: Config, sites: int) -> Floats | None:
    columns = []
    for key in RATES:
        with at(config, f"decoherence.{key}"):
            columns.append(each_site(config.decoherence[key], sites))
    return np.column_stack(columns) if np.any(columns) else None


def pulses(config: Config) -> tuple[Pulse, ...]:
    return tuple(Pulse(table["time"], table["axis"], table["angle"]) for table in config.pulse)


def drives(config: Config, sites: int) -> tuple[Drive, ...]:
    built: list[Drive] = []
    edges = 0
    for number, table in enumerate(config.drive, 1):
        name = f"drive.{number}"
        field = None if table.couplings else angular_each_site(config, name, "h", sites, 3)
        with at(config, name if table.file is None else f"{name}.file"):
            if table.file is None:
                built.append(Drive(_waveform(config, table), field))
            else:
                built += _file_drives(table, field)
        edges += len(built[-1].waveform.starts) - 1
    if len(built) > MAX_DRIVES:
        raise InputError(
            f"{config.name}: with one for each independent column of their tables there are "
            f"{len(built)} drives, and the limit is {MAX_DRIVES}; use fewer"
        )
    if edges > MAX_EDGES:
        raise InputError(
            f"{config.name}: the drives have {edges:,} edges, and the limit is {MAX_EDGES:,}; "
            "tabulate fewer points"
        )
    return tuple(built)


def _file_drives(table: schema.Drive, field: Floats | None) -> list[Drive]:
    """One drive, or for a table with a column for each site, one for each independent column."""
    assert table.file is not None
    sites, hold = None if field is None else len(field), table.interpolation == "hold"
    times, values = tables.read_curve(
        table.file, dataset=table.dataset, column=table.column, sites=sites
    )
    if field is None or values.ndim == 1:
        return [Drive(waveforms.tabulated(times, values, hold=hold), field)]
    return [
        Drive(waveforms.tabulated(times, curve, hold=hold), weights[:, None] * field)
        for curve, weights in zip(*waveforms.independent_curves(values), strict=True)
    ]


def _waveform(config: Config, table: schema.Drive) -> Waveform:
    neutral = 1.0 if table.couplings else 0.0
    if table.kind == "step":
        return waveforms.window(table.start, table.stop, neutral, table.value)
    if table.kind == "sine":
        sine = table.amplitude, _omega(config, table), table.phase
        return waveforms.window(table.start, table.stop, neutral, table.offset, sine)
    if table.kind == "ramp":
        times, values = np.array([(table.start, table.stop), (table.from_, table.to)])
    else:
        times, values = np.array([table.times, table.values])
    return waveforms.tabulated(times, values, hold=table.interpolation == "hold")


def _omega(config: Config, table: schema.Drive) -> float:
    if table.frequency is not None:
        return 2 * np.pi * table.frequency
    return float(angular(config, table, "frequency")) if table.omega is None else table.omega


def disorder(
    config: Config, sites: int, grid: Grid | None, positions: Floats | None
) -> Disorder | None:
    table = config.disorder
    if table.realisations is None:
        return None
    jitter = np.broadcast_to(table.jitter, 3)
    if positions is not None and np.ndim(table.jitter) == 0:
        jitter = jitter * (np.ptp(positions, axis=0) > 0)
    moves = bool(jitter.any())
    return Disorder(
        realisations=table.realisations,
        seed=config.disorder_seed,
        field=tuple(angular(config, table, "field").tolist()),
        distribution=table.distribution,
        jitter=tuple(jitter.tolist()),
        alpha=config.couplings["alpha"] if moves else 0.0,
        periods=tuple(map(tuple, grid.periods().tolist())) if grid and moves else (),
        vacancies=_vacancies(config, sites),
    )


def _vacancies(config: Config, sites: int) -> int:
    fraction = config.disorder.vacancies
    wanted = round(fraction * sites)
    if fraction and wanted in (0, sites):
        outcome = "would empty them all, so one stays" if wanted else "rounds to no vacancy"
        log.warning(f"{config.name}: disorder.vacancies = {fraction:g} of {sites} sites {outcome}")
    return min(wanted, sites - 1)
