"""The table by which a run file remembers that it was a Pulser sequence."""

from dataclasses import dataclass

from bbgky_mpi.config import values as read
from bbgky_mpi.config.section import Section, key


@dataclass(frozen=True, eq=False)
class SequenceKeys(Section):
    """No solver reads it. sequences/changes.py does, to refuse what would spoil the sequence."""

    from_pulser: bool = key(False, read.flag)
    slm_mask_until: float | None = key(None, read.optional_positive)
