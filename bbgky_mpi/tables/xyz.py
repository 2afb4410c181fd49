"""Positions in the XYZ format of chemistry: N, a remark, and N lines `element x y z`."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from bbgky_mpi.errors import InputError, log
from bbgky_mpi.tables.cells import SPACES, parse_numbers, split_cells
from bbgky_mpi.tables.table import Limit, Source, Table

_COUNT = re.compile(r"\s*[0-9]{1,18}\s*")
_ATOM = re.compile(r"\s*(\w\S*)(\s+[-+]?\.?\d\S*){3}(\s.*)?")
#: Extended XYZ lists its columns in the remark.
_OTHER_COLUMNS = re.compile(r'Properties="?+(?!\w+:[SI]:1:pos:R:3)', re.I)


def is_xyz(start: Sequence[str], name: str) -> bool:
    """Where elements are given by number, only the file's name tells this format from others."""
    atom = len(start) > 2 and _COUNT.fullmatch(start[0]) and _ATOM.fullmatch(start[2])
    return bool(atom and (atom[1][0].isalpha() or ".xyz" in name[-7:].lower()))


def read_xyz(texts: Iterator[str], name: str, limit: Limit) -> Table:
    sites, remark = int(next(texts)), next(texts)
    limit.check(name, (sites, 3))
    if _OTHER_COLUMNS.search(remark):
        raise InputError(f"{name}: line 2: the Properties must start with species:S:1:pos:R:3")
    atoms = [text for text in islice(texts, sites) if text.strip()]
    if len(atoms) < max(sites, 1):
        raise InputError(
            f"{name}: line 1 announces {sites} atoms, but the lines from 3 on hold {len(atoms)}; "
            "correct the count, and leave no empty line between atoms"
        )
    for number, text in enumerate(texts, sites + 3):
        if text.strip():
            what = "a second frame starts" if _COUNT.fullmatch(text) else "more follows"
            raise InputError(
                f"{name}: {what} on line {number}, after the {sites} atoms that line 1 "
                "announces; keep one frame, with the right count"
            )
    rows = [split_cells(text, SPACES) for text in atoms]
    if any(len(row) > 4 for row in rows):
        log.warning(f"{name}: the columns after x, y and z are ignored")
    values = np.array([parse_numbers([*row, "", "", ""][1:4]) for row in rows])
    source = Source(range(3, sites + 3), atoms, SPACES)
    return Table(name, values, source, ("x", "y", "z"), first_column=1)
