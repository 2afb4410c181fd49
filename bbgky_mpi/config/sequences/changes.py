"""The changes that a sequence's run file does not survive, be it fresh or from a result."""

from collections.abc import Iterable

from bbgky_mpi.config.schema import family
from bbgky_mpi.config.sequences import slm_mask
from bbgky_mpi.config.settings import Config
from bbgky_mpi.errors import InputError

#: The tables that may be changed without upsetting the echoes of an SLM mask.
_FREE_TABLES = ("method", "time", "output", "observable")


def check_tables(changed: Iterable[str], *, is_masked: bool) -> None:
    """`changed` names the tables that overrides have touched."""
    for table in changed:
        if table == "sequence":
            raise InputError(
                "[sequence] is written from a Pulser sequence, and cannot be set. Change the "
                "sequence, and run it again"
            )
        if is_masked and family(table) not in _FREE_TABLES:
            raise InputError(
                f"the SLM mask in XY mode cannot be combined with a change to {table}. Change the "
                f"sequence and run it again, or {slm_mask.REMEDY}"
            )


def check_unit(config: Config) -> None:
    """C6 and C3 are in megahertz and would follow another unit, but the drives would not."""
    if config.sequence.from_pulser and config.time.unit != "us":
        raise InputError(
            'time.unit must stay "us" in a Pulser sequence, whose waveforms are in microseconds. '
            "Leave time.unit out, and give the times in microseconds"
        )


def check_times(config: Config) -> None:
    if (time := slm_mask.first_unechoed(config)) is not None:
        raise InputError(
            "[time]: the echoes that stand for the SLM mask in XY mode were laid for other output "
            f"times, and do not fit t = {time:g}. Run the sequence itself again, with these times"
        )
