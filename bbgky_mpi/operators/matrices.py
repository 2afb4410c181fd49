"""Operators as one plain array in the file, for other programs to read, without N^2 numbers.

The array is an HDF5 virtual dataset. It shows a dense matrix where that is stored already, a
sparse one from compressed chunks, and a convolution from its stencil: each row of the matrix is a
window on the stencil. HDF5 needs a mapping for each window and looks at them all in every read,
so the rows are multiplied up in a few nested virtual datasets, each with few mappings.
"""

import math
import zlib
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array

from bbgky_mpi import hdf5
from bbgky_mpi.arrays import Ints
from bbgky_mpi.limits import MAX_SITES
from bbgky_mpi.operators.base import Operator
from bbgky_mpi.operators.convolution import Convolution
from bbgky_mpi.operators.deflate import deflate
from bbgky_mpi.operators.dense import Dense

#: The most mappings that one level spends on a direction. Two levels reach MAX_SITES.
_MAPPINGS = 182

#: Nonzeros up to which a lattice with vacancies is written entry by entry.
_FEW_ENTRIES = 2**18

#: Runs of occupied sites in one mapping. HDF5 joins them in a time that grows as their square.
_RUNS = 128

#: The compressed chunks of operators that are still in use, for the next checkpoint.
_compressed: WeakKeyDictionary[Operator, list[tuple[tuple[int, int], bytes]]] = WeakKeyDictionary()


def write_matrices(
    file: hdf5.Group,
    name: str,
    operators: Sequence[Operator | None],
    sites: int,
    stored: Mapping[Operator, hdf5.Group],
) -> hdf5.Dataset | None:
    """Write the (len(operators), N, N) dataset `name`, or nothing above MAX_SITES.

    None is a matrix of zeros. `stored` is what `write_operators` returned, so that no dense matrix
    is stored twice. What else the dataset needs goes in the group `<name>_parts`.
    """
    if sites > MAX_SITES:
        return None
    if any(operator is not None and operator.sites != sites for operator in operators):
        raise ValueError(f"{name}: every operator must have {sites} sites")
    sources: dict[Operator | None, hdf5.Dataset] = {}
    for number, operator in enumerate(operators):
        if isinstance(operator, Dense) and operator in stored:
            sources[operator] = stored[operator]["matrix"]
        elif operator not in sources:
            parts = file.create_group(f"{name}_parts/{number}")
            sources[operator] = _write_matrix(parts, operator, sites)
    mappings = [hdf5.Mapping((_span(k, 1),), sources[part]) for k, part in enumerate(operators)]
    return hdf5.store_virtual(file, name, (len(operators), sites, sites), mappings)


def _write_matrix(group: hdf5.Group, operator: Operator | None, sites: int) -> hdf5.Dataset:
    if isinstance(operator, Dense):
        return hdf5.store_large(group, "matrix", operator.matrix, compress=False)
    if isinstance(operator, Convolution):
        if operator.occupied is None:
            return _write_lattice(group, operator)
        if operator.nonzeros > _FEW_ENTRIES:
            return _write_occupied(group, _write_lattice(group, operator), operator.occupied)
    if operator is not None and operator not in _compressed:
        _compressed[operator] = list(_chunks(operator.sparse()))
    chunks = [] if operator is None else _compressed[operator]
    return hdf5.store_deflated(group, "matrix", (sites, sites), chunks)


def _chunks(matrix: csr_array) -> Iterator[tuple[tuple[int, int], bytes]]:
    """The corner and the twice compressed bytes of each chunk of whole rows that holds anything."""
    height, sites = hdf5.chunk_shape(matrix.shape)
    for top in range(0, sites, height):
        starts = matrix.indptr[top : top + height + 1]
        entries = slice(starts[0], starts[-1])
        if entries.stop > entries.start:
            rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
            positions = rows * sites + matrix.indices[entries]
            stream = deflate(height * sites, positions, matrix.data[entries])
            yield (top, 0), zlib.compress(stream, 1)


def _write_lattice(group: hdf5.Group, operator: Convolution) -> hdf5.Dataset:
    """The matrix of the full lattice, built up from its last direction to its first.

    A level has the axes (row, *offsets still to do, column), where row and column run over the
    basis and the directions that are done.
    """
    stencil = np.moveaxis(operator.factor * operator.offsets.opened(operator.stencil), 1, -1)
    # A checksum needs chunks, through which HDF5 maps these windows number by number, 40 times
    # more slowly. The operator's own stencil has one.
    level = group.create_dataset("stencil", data=stencil)
    for length in reversed(operator.cells):
        level = _write_direction(group, level, length)
    return level


def _write_direction(group: hdf5.Group, level: hdf5.Dataset, length: int) -> hdf5.Dataset:
    """next[(r, row), ..., (r', column)] = level[row, ..., r' - r + L - 1, column]."""
    height, *others, _, width = level.shape
    whole = tuple(_span(0, other) for other in others)

    # A long direction first gets a strip of the rows r < step, with r' from step - L to L - 1.
    # Every later strip of the matrix is a window on that one.
    step = 1 if length <= _MAPPINGS else math.isqrt(length - 1) + 1
    tops = range(0, length, step)
    if step > 1:
        reach = tops[-1] + length
        mappings = []
        for r in range(step):
            # The last strip of the matrix may be short, and needs no offset below 1 - L.
            first = length - 1 - tops[-1] - r
            skipped = max(0, -first)
            box = (_span(r * height, height), *whole, slice(skipped, reach))
            source_box = (_span(0, height), *whole, slice(first + skipped, first + reach))
            mappings.append(hdf5.Mapping(box, level, source_box))
        level = _write_level(group, (step * height, *others, reach, width), mappings)
    mappings = []
    for top in tops:
        rows = min(step, length - top) * height
        source_box = (_span(0, rows), *whole, _span(tops[-1] - top, length))
        mappings.append(hdf5.Mapping((_span(top * height, rows),), level, source_box))
    return _write_level(group, (length * height, *others, length * width), mappings)


def _write_occupied(group: hdf5.Group, lattice: hdf5.Dataset, occupied: Ints) -> hdf5.Dataset:
    """Pick the occupied columns, and then the rows. A mapping takes only ascending sites."""
    steps = np.diff(occupied)
    picks = []
    for stretch in _split((steps < 0) | ((steps > 1) & (np.cumsum(steps > 1) % _RUNS == 0))):
        places = occupied[stretch]
        runs = _split(np.diff(places) > 1)
        picks.append((stretch, [_span(int(places[r.start]), r.stop - r.start) for r in runs]))
    every = _span(0, len(lattice))
    mappings = [hdf5.Mapping((every, sites), lattice, (every, runs)) for sites, runs in picks]
    columns = _write_level(group, (len(lattice), len(occupied)), mappings)
    mappings = [hdf5.Mapping((sites,), columns, (runs,)) for sites, runs in picks]
    return _write_level(group, (len(occupied), len(occupied)), mappings)


def _write_level(
    group: hdf5.Group, shape: tuple[int, ...], mappings: list[hdf5.Mapping]
) -> hdf5.Dataset:
    return hdf5.store_virtual(group, f"level{len(group)}", shape, mappings)


def _span(start: int, count: int) -> slice:
    return slice(start, start + count)


def _split(breaks: np.ndarray) -> list[slice]:
    """The pieces of a sequence, given whether it breaks between each element and the next."""
    edges = [0, *(np.flatnonzero(breaks) + 1).tolist(), len(breaks) + 1]
    return [slice(start, stop) for start, stop in pairwise(edges)]
