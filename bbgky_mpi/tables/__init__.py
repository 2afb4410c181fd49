"""Tables of couplings, vectors, curves and moments, as people save them.

file -> numbers (`files`, through `text`, `binary`, ...) -> meaning (`couplings`, `vectors`, ...)
"""

import importlib
from typing import Any

from bbgky_mpi.tables.couplings import read_coupling_operator, read_couplings
from bbgky_mpi.tables.curves import read_curve
from bbgky_mpi.tables.decoding import decode_text
from bbgky_mpi.tables.matrices import clean_couplings
from bbgky_mpi.tables.moments import read_pairs
from bbgky_mpi.tables.vectors import read_vectors

__all__ = [
    "clean_couplings",
    "decode_text",
    "read_coupling_operator",
    "read_couplings",
    "read_curve",
    "read_pairs",
    "read_vectors",
]


def __getattr__(name: str) -> Any:
    """Scripts may still ask here for a reader that belongs to the results."""
    if name != "read_result_moments":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module("bbgky_mpi.results.continuation").read_moments
