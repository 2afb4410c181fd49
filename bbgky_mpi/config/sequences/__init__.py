"""Pulser sequences as run files.

JSON (`abstract_repr`) -> a `Sequence` -> what we cannot honour (`refusals`)
-> a run file's tables (`hamiltonian`), with `slm_mask` in XY mode
-> what may be changed in them, now or in a result (`changes`)

Pulser is optional, and is imported only once there is a sequence to read.
"""

from bbgky_mpi.config.sequences.abstract_repr import (
    PulserSequence,
    is_json,
    is_sequence,
    parse_sequence,
)
from bbgky_mpi.config.sequences.hamiltonian import translate

__all__ = ["PulserSequence", "is_json", "is_sequence", "parse_sequence", "translate"]
