"""Coupling, position, field and Bloch tables, as people save them.

file -> table of numbers (`files`, through `text` or `binary`) -> meaning (`couplings`, `vectors`)
"""

from bbgky_mpi.tables.couplings import read_couplings
from bbgky_mpi.tables.decoding import decode_text
from bbgky_mpi.tables.matrices import clean_couplings
from bbgky_mpi.tables.vectors import read_vectors

__all__ = ["clean_couplings", "decode_text", "read_couplings", "read_vectors"]
